# To add to your own Prometheus. The dashboards and the alerts rely on the job's name and on the label `app`.
# Give targets no label `service`, since the series have their own.
global: {scrape_interval: 15s, evaluation_interval: 15s}
rule_files: [alerts.yml]
scrape_configs:
  - job_name: pvscope
    scheme: https
    # Pods are scraped by address, so the name to verify is given. All share one certificate.
    tls_config: {ca_file: pvscope-ca.crt, server_name: reporter}
    # A token with the role `read`, for all sites.
    authorization: {credentials_file: pvscope-token}
    kubernetes_sd_configs:
      - {role: pod, namespaces: {names: [pvscope]}}
    relabel_configs:
      - source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_component, __meta_kubernetes_pod_container_port_name]
        regex: service;http
        action: keep
      - {source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_name], target_label: app}
      - {source_labels: [__meta_kubernetes_pod_name], target_label: instance}
