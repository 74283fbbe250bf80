global:
  scrape_interval: 5s
  evaluation_interval: 5s
rule_files:
  - alerts.yaml
scrape_configs:
  # The alert rules select this job's name.
  - job_name: marginstream
    static_configs:
      - targets: ["worker:9464", "desk:8080", "archive:9466"]
    # notify is found by name, so that it does not count as down when its profile is off.
    dns_sd_configs:
      - {names: [notify], type: A, port: 9465}
