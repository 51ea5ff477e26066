rule_files: [../rules/market.yml]
evaluation_interval: 1m

tests:
  - name: Each side is judged by its own breaches
    interval: 1m
    input_series:
      - {series: 'tailwatch_symbols{instance="a"}', values: 5x9}
      - {series: 'tailwatch_alert_level{instance="a", symbol="A"}', values: 0.99x9}
      - {series: 'tailwatch_last_breach_ratio{instance="a", symbol="A"}', values: 9x9}
      - {series: 'tailwatch_last_breach_timestamp_seconds{instance="a", symbol="A"}', values: -900x9}
      - {series: 'tailwatch_last_breach_ratio{instance="a", symbol="A", side="short"}', values: 4x9}
      - {series: 'tailwatch_last_breach_timestamp_seconds{instance="a", symbol="A", side="short"}', values: 60x9}
      - {series: 'tailwatch_recent_breaches{instance="a", symbol="A", side="short"}', values: 3x9}
      - {series: 'tailwatch_recent_breaches_p_value{instance="a", symbol="A", side="short"}', values: 0.000206x9}
    alert_rule_test:
      - eval_time: 2m
        alertname: TailwatchBreach
        exp_alerts:
          - exp_labels: {severity: info, team: desk, symbol: A, side: short}
            exp_annotations:
              summary: "A (short) lost more than its VaR"
              runbook: docs/alerts.md#tailwatchbreach
      - eval_time: 2m
        alertname: TailwatchExtremeLoss
        exp_alerts:
          - exp_labels: {severity: critical, team: desk, symbol: A, side: short}
            exp_annotations:
              summary: "A (short) lost 4.0 times its VaR in one bar"
              runbook: docs/alerts.md#tailwatchextremeloss
      - eval_time: 2m
        alertname: TailwatchBreachCluster
        exp_alerts:
          - exp_labels: {severity: critical, team: desk, symbol: A, side: short}
            exp_annotations:
              summary: "A (short) breached its VaR in 3 of the last 12 bars"
              runbook: docs/alerts.md#tailwatchbreachcluster

  - name: A rally is no sell-off, and the two sides' breaches are not added up
    interval: 1m
    input_series:
      - {series: 'tailwatch_worst_bar_breaches{instance="a"}', values: 2x2}
      - {series: 'tailwatch_worst_bar_symbols{instance="a"}', values: 5x2}
      - {series: 'tailwatch_worst_bar_expected_breaches{instance="a"}', values: 0.05x2}
      - {series: 'tailwatch_worst_bar_breaches{instance="a", side="short"}', values: 2 3 3}
      - {series: 'tailwatch_worst_bar_symbols{instance="a", side="short"}', values: 5x2}
      - {series: 'tailwatch_worst_bar_expected_breaches{instance="a", side="short"}', values: 0.05x2}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchRally, exp_alerts: []}
      - {eval_time: 0m, alertname: TailwatchSellOff, exp_alerts: []}
      - {eval_time: 1m, alertname: TailwatchSellOff, exp_alerts: []}
      - eval_time: 1m
        alertname: TailwatchRally
        exp_alerts:
          - exp_labels: {severity: critical, team: desk, side: short}
            exp_annotations:
              summary: "Rally: 3 symbols breached the VaR of their short side in the same bar"
              runbook: docs/alerts.md#tailwatchrally

  - name: One side can be off its level while the other is right
    interval: 1m
    input_series:
      - {series: 'tailwatch_symbols{instance="a"}', values: 1x40}
      - {series: 'tailwatch_alert_level{instance="a", symbol="A"}', values: 0.99x40}
      - {series: 'tailwatch_headline_model{instance="a", symbol="A", model="desk"}', values: 1x40}
      - {series: 'tailwatch_coverage_bars{instance="a", symbol="A", model="desk"}', values: 1000x40}
      - {series: 'tailwatch_breach_ratio{instance="a", symbol="A", model="desk"}', values: 0.01x40}
      - {series: 'tailwatch_coverage_p_value{instance="a", symbol="A", model="desk", test="kupiec"}', values: 1x40}
      - {series: 'tailwatch_coverage_bars{instance="a", symbol="A", side="short", model="desk"}', values: 1000x40}
      - {series: 'tailwatch_breach_ratio{instance="a", symbol="A", side="short", model="desk"}', values: 0.04x40}
      - {series: 'tailwatch_coverage_p_value{instance="a", symbol="A", side="short", model="desk", test="kupiec"}', values: 0.000001x40}
    alert_rule_test:
      - eval_time: 35m
        alertname: TailwatchModelMiscalibrated
        exp_alerts:
          - exp_labels: {severity: warning, team: desk, symbol: A, side: short, model: desk}
            exp_annotations:
              summary: "The desk VaR of A (short) is off its level: it was breached in 4% of recent bars"
              runbook: docs/alerts.md#tailwatchmodelmiscalibrated
      - eval_time: 35m
        alertname: TailwatchDeskMiscalibrated
        exp_alerts:
          - exp_labels: {severity: warning, team: desk, side: short}
            exp_annotations:
              summary: "Over all symbols, VaR (short) is breached 4.0 times as often as it should be"
              runbook: docs/alerts.md#tailwatchdeskmiscalibrated

  - name: A bad night and a likely split are told for a quarter of an hour
    interval: 1m
    input_series:
      - {series: 'tailwatch_last_overnight_breach_timestamp_seconds{instance="a", symbol="A", side="short"}', values: 60x20}
      - {series: 'tailwatch_last_likely_split_timestamp_seconds{instance="a", symbol="B"}', values: 60x20}
    alert_rule_test:
      - eval_time: 2m
        alertname: TailwatchOvernightBreach
        exp_alerts:
          - exp_labels: {severity: warning, team: desk, symbol: A, side: short}
            exp_annotations:
              summary: "A (short) lost more than its VaR overnight"
              runbook: docs/alerts.md#tailwatchovernightbreach
      - eval_time: 2m
        alertname: TailwatchLikelySplit
        exp_alerts:
          - exp_labels: {severity: warning, team: desk, symbol: B}
            exp_annotations:
              summary: "B moved overnight as if by a split that was not declared, or else by a huge loss"
              runbook: docs/alerts.md#tailwatchlikelysplit
      - {eval_time: 17m, alertname: TailwatchOvernightBreach, exp_alerts: []}
      - {eval_time: 17m, alertname: TailwatchLikelySplit, exp_alerts: []}
