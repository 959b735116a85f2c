"""The distributed runtime: events through Kafka, by FastStream on aiokafka."""
