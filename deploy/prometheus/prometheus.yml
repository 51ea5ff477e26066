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

  # `tailwatch feed`. It is found by its name, so a stack without it has no target that is down.
  - job_name: tailwatch-feed
    dns_sd_configs:
      - {names: [exchange], type: A, port: 9465}
