# One Kafka, one MinIO and one PostgreSQL, to try pvscope on. Nothing here is replicated or backed up.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - kafka.yaml
  - minio.yaml
  - postgres.yaml
  - network.yaml
configMapGenerator:
  - name: pvscope
    behavior: merge
    literals:
      - PVSCOPE_KAFKA_SERVERS=kafka:9092
      - PVSCOPE_S3_URL=http://minio:9000
