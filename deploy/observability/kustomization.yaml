# These files as ConfigMaps, for deploy/k8s/components/monitoring.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: prometheus
    files: [prometheus/dev.yml, prometheus/alerts.yml]
  - name: grafana-datasources
    files: [grafana/datasources.yml]
  - name: grafana-providers
    files: [grafana/providers.yml]
  - name: grafana-dashboards
    files: [grafana/dashboards/pipeline.json, grafana/dashboards/models.json, grafana/dashboards/plant.json]
