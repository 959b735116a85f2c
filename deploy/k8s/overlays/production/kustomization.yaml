# On your own Kafka, S3 and PostgreSQL. Change the image, the addresses and their ports. docs/deploying.md
# lists the secrets.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: pvscope
resources:
  - namespace.yaml
  - ../../base
components:
  - ../../components/access
  - ../../components/autoscaling
  - ../../components/kafka-sasl
images:
  - {name: pvscope, newName: pvscope, newTag: 0.3.0}
configMapGenerator:
  - name: pvscope
    behavior: merge
    literals:
      - PVSCOPE_KAFKA_SERVERS=kafka.example:9093
      - PVSCOPE_S3_URL=https://s3.example:443
patches:
  # Narrow it with `to` and an ipBlock. Add the port of a trace collector, a portal or a webhook that you use.
  - target: {kind: NetworkPolicy, name: to-kafka-and-store}
    patch: |-
      - {op: replace, path: /spec/egress/0, value: {ports: [{port: 9093}, {port: 443}]}}
