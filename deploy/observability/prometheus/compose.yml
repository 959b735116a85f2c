global: {scrape_interval: 15s, evaluation_interval: 15s}
rule_files: [alerts.yml]
scrape_configs:
  - job_name: pvscope
    # By name, so that every replica is found.
    dns_sd_configs:
      - type: A
        port: 8080
        names: [ingest, el-classifier, ir-hotspot, thermal-estimator, power-estimator, stereo-codec, reporter]
    relabel_configs:
      - {source_labels: [__meta_dns_name], target_label: app}
