# The whole stack on one machine, with no TLS and no login. Ports are published on loopback only.
name: pvscope

x-settings: &settings
  PVSCOPE_HOST: 0.0.0.0
  PVSCOPE_ALLOW_UNAUTHENTICATED: "true"
  PVSCOPE_MIGRATE_AT_START: "false"
  PVSCOPE_KAFKA_SERVERS: kafka:9092
  PVSCOPE_S3_URL: http://minio:9000
  PVSCOPE_S3_ACCESS_KEY: pvscope
  PVSCOPE_S3_SECRET_KEY: &password ${STACK_PASSWORD:?set it to eight or more letters and digits, and keep it}

x-database: &database
  PVSCOPE_DATABASE_URL: postgresql://pvscope:${STACK_PASSWORD}@postgres:5432/pvscope

x-pvscope: &pvscope
  image: pvscope:0.3.0
  pull_policy: never
  environment: *settings
  read_only: true
  volumes: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-service: &service
  <<: *pvscope
  restart: unless-stopped
  stop_grace_period: 60s
  depends_on:
    migrate: {condition: service_completed_successfully}
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - |
        import grpc
        from grpc_health.v1 import health_pb2 as api, health_pb2_grpc as rpc
        health = rpc.HealthStub(grpc.insecure_channel("127.0.0.1:50051"))
        assert health.Check(api.HealthCheckRequest(), timeout=5).status == api.HealthCheckResponse.SERVING
    start_period: 2m

services:
  migrate:
    <<: *pvscope
    build: ../..
    pull_policy: build
    command: [migrate]
    environment:
      <<: [*settings, *database]
    depends_on:
      kafka: {condition: service_healthy}
      minio: {condition: service_healthy}
      postgres: {condition: service_healthy}

  ingest:
    <<: *service
    command: [serve, ingest]
    ports: ["127.0.0.1:50051:50051", "127.0.0.1:8081:8080"]
  el-classifier:
    <<: *service
    command: [serve, el-classifier]
  ir-hotspot:
    <<: *service
    command: [serve, ir-hotspot]
  thermal-estimator:
    <<: *service
    command: [serve, thermal-estimator]
  power-estimator:
    <<: *service
    command: [serve, power-estimator]
  stereo-codec:
    <<: *service
    command: [serve, stereo-codec]
  reporter:
    <<: *service
    command: [serve, reporter]
    environment:
      <<: [*settings, *database]
      PVSCOPE_INGEST_ADDRESS: ingest:50051
      PVSCOPE_IR_HOTSPOT_ADDRESS: ir-hotspot:50051
      PVSCOPE_POWER_ESTIMATOR_ADDRESS: power-estimator:50051
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:50061:50051"]

  kafka:
    image: apache/kafka:4.3.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data/log
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_HEAP_OPTS: -Xmx512m
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, bash, -c, "exec 3<>/dev/tcp/kafka/9092"]
      interval: 5s
      start_period: 2m
  minio:
    image: pgsty/silo:RELEASE.2026-09-16T00-00-00Z  # A fork of MinIO, which is archived.
    restart: unless-stopped
    command: [server, /data]
    environment: {MINIO_ROOT_USER: pvscope, MINIO_ROOT_PASSWORD: *password}
    volumes: ["minio:/data"]
    healthcheck:
      test: [CMD, mc, ready, local]
      interval: 5s
      start_period: 2m
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment: {POSTGRES_USER: pvscope, POSTGRES_PASSWORD: *password}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host=localhost, --username=pvscope]
      interval: 5s
      start_period: 2m

  prometheus:
    image: prom/prometheus:v3.15.0
    restart: unless-stopped
    command: [--config.file=/etc/prometheus/compose.yml, --storage.tsdb.path=/prometheus]
    volumes: ["../observability/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]
  grafana:
    image: grafana/grafana:13.2.0
    restart: unless-stopped
    environment: {GF_SECURITY_ADMIN_PASSWORD: *password, GF_ANALYTICS_REPORTING_ENABLED: "false"}
    volumes:
      - ../observability/grafana/datasources.yml:/etc/grafana/provisioning/datasources/pvscope.yml:ro
      - ../observability/grafana/providers.yml:/etc/grafana/provisioning/dashboards/pvscope.yml:ro
      - ../observability/grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]

volumes:
  kafka:
  minio:
  postgres:
  prometheus:
