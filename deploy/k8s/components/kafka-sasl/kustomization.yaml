# TLS and SCRAM-SHA-512 to Kafka, for the pods and for KEDA. List it after autoscaling.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - keda.yaml
patches:
  - path: every-pod.yaml
    target: {kind: Deployment|Job, labelSelector: app.kubernetes.io/part-of=pvscope}
  - target: {kind: ScaledObject}
    patch: |-
      - {op: add, path: /spec/triggers/0/metadata/tls, value: enable}
      - {op: add, path: /spec/triggers/0/metadata/sasl, value: scram_sha512}
      - {op: add, path: /spec/triggers/0/authenticationRef, value: {name: kafka}}
