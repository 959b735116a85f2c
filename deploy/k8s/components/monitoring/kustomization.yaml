# A Prometheus with the alert rules, and a Grafana with the dashboards. They forget all when they restart.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - ../../../observability
  - prometheus.yaml
  - grafana.yaml
