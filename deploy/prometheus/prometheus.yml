# The host names are those of compose.yaml. The rules expect the job to be called `tailwatch`.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules/*.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: tailwatch
    # If the monitor has an HTTP token:
    # authorization:
    #   credentials_file: /run/secrets/tailwatch-http
    static_configs:
      - targets: ["tailwatch:9464"]
