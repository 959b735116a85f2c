# TLS and tokens for gRPC and HTTP.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: every-service.yaml
    target: {kind: Deployment, labelSelector: app.kubernetes.io/component=service}
  - path: reporter.yaml
