global: {scrape_interval: 15s, evaluation_interval: 15s}
rule_files: [alerts.yml]
scrape_configs:
  - job_name: pvscope
    kubernetes_sd_configs:
      - {role: pod, namespaces: {names: [pvscope-dev]}}
    relabel_configs:
      - source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_component, __meta_kubernetes_pod_container_port_name]
        regex: service;http
        action: keep
      - {source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_name], target_label: app}
      - {source_labels: [__meta_kubernetes_pod_name], target_label: instance}
