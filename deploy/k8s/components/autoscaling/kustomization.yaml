# Scales each service on its own. Needs KEDA, and the metrics server for ingest's CPU.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - scalers.yaml
patches:
  - target: {kind: ScaledObject}
    patch: |-
      - {op: add, path: /metadata/labels, value: {app.kubernetes.io/component: service}}
      - {op: add, path: /spec/triggers/0/metadata/bootstrapServersFromEnv, value: PVSCOPE_KAFKA_SERVERS}
      - {op: add, path: /spec/triggers/0/metadata/offsetResetPolicy, value: earliest}
      # The protocol that KEDA speaks. Its default is older than Kafka 4 takes.
      - {op: add, path: /spec/triggers/0/metadata/version, value: 2.8.0}
