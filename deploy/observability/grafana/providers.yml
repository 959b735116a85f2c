apiVersion: 1
providers:
  - name: pvscope
    folder: pvscope
    type: file
    options: {path: /etc/grafana/dashboards}
