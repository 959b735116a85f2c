"""Real Kafka, S3 and PostgreSQL on loopback, for tests, benchmarks and `make stack`."""
