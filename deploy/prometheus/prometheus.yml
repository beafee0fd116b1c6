global:
  scrape_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: needle
    static_configs:
      - targets: ["needle:9179"]
