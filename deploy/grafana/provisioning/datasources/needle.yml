apiVersion: 1

datasources:
  - name: ClickHouse
    uid: needle-clickhouse
    type: grafana-clickhouse-datasource
    isDefault: true
    jsonData:
      host: clickhouse
      port: 9000
      protocol: native
      username: grafana
      defaultDatabase: needle
    secureJsonData:
      # With braces, Grafana would expand any $ in the password too.
      password: $CLICKHOUSE_PASSWORD

  - name: Prometheus
    uid: needle-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    jsonData:
      timeInterval: 15s
