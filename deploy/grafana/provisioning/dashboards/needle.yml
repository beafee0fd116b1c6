apiVersion: 1

providers:
  - name: needle
    folder: needle
    type: file
    options:
      path: /etc/grafana/dashboards
