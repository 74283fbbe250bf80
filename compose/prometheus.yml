global:
  scrape_interval: 5s
  evaluation_interval: 5s
rule_files:
  - alerts.yaml
scrape_configs:
  # The alert rules select this job's name.
  - job_name: marginstream
    static_configs:
      - targets: ["worker:9464"]
