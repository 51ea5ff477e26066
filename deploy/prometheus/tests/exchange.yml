rule_files: [../rules/service.yml]
evaluation_interval: 15s

tests:
  - name: A brief hang-up passes, and an outage does not, however it shows
    interval: 15s
    input_series:
      - {series: 'tailwatch_exchange_connected{instance="a", exchange="kraken"}', values: 1 0 0 1 1 0x15}
      - {series: 'tailwatch_exchange_silence_seconds{instance="a", exchange="kraken"}', values: 0 15 30 0 0 15+15x15}
      - {series: 'tailwatch_exchange_ready{instance="b", exchange="kraken"}', values: 1x4 0x15}
      - {series: 'up{instance="c", job="tailwatch-feed"}', values: 1x4 0x15}
      - {series: 'up{instance="d", job="tailwatch-feed"}', values: 1x20}
    alert_rule_test:
      - {eval_time: 2m, alertname: TailwatchExchangeDown, exp_alerts: []}
      - eval_time: 2m15s
        alertname: TailwatchExchangeDown
        exp_alerts:
          - exp_labels: {severity: warning, team: engineering, instance: a}
            exp_annotations:
              summary: No ticks are coming from the exchange through a
              runbook: docs/alerts.md#tailwatchexchangedown
          - exp_labels: {severity: warning, team: engineering, instance: b}
            exp_annotations:
              summary: No ticks are coming from the exchange through b
              runbook: docs/alerts.md#tailwatchexchangedown
          - exp_labels: {severity: warning, team: engineering, instance: c}
            exp_annotations:
              summary: No ticks are coming from the exchange through c
              runbook: docs/alerts.md#tailwatchexchangedown

  - name: The connection is lost once a minute
    interval: 1m
    input_series:
      - {series: 'tailwatch_exchange_connected{instance="a", exchange="binance"}', values: 1x40}
      - {series: 'tailwatch_exchange_reconnections_total{instance="a", exchange="binance"}', values: 0x20 1+1x19}
    alert_rule_test:
      - {eval_time: 25m, alertname: TailwatchExchangeFlapping, exp_alerts: []}
      - eval_time: 35m
        alertname: TailwatchExchangeFlapping
        exp_alerts:
          - exp_labels: {severity: warning, team: engineering, instance: a, exchange: binance}
            exp_annotations:
              summary: a keeps losing its connection to binance
              runbook: docs/alerts.md#tailwatchexchangeflapping

  - name: A gap is left at the start and another later, and those that are filled are no matter
    interval: 1m
    input_series:
      - {series: 'tailwatch_exchange_gaps_total{instance="a", exchange="coinbase", outcome="filled"}', values: 0+1x90}
      - series: 'tailwatch_exchange_gaps_total{instance="a", exchange="coinbase", outcome="unfilled"}'
        values: 1x59 2x30
    alert_rule_test:
      - eval_time: 1m
        alertname: TailwatchExchangeGap
        exp_alerts: &gap
          - exp_labels: {severity: warning, team: engineering, instance: a, exchange: coinbase}
            exp_annotations:
              summary: a could not fetch trades that it missed on coinbase
              runbook: docs/alerts.md#tailwatchexchangegap
      - {eval_time: 45m, alertname: TailwatchExchangeGap, exp_alerts: []}
      - {eval_time: 61m, alertname: TailwatchExchangeGap, exp_alerts: *gap}
