rule_files: [../rules/market.yml]
evaluation_interval: 1m

tests:
  - name: A symbol's first breach, from before its first scrape, is recorded and then expires
    interval: 1m
    input_series:
      - {series: 'tailwatch_last_breach_timestamp_seconds{instance="a", symbol="A"}', values: _ _ 90x9}
    alert_rule_test:
      - {eval_time: 1m, alertname: TailwatchBreach, exp_alerts: []}
      - eval_time: 2m
        alertname: TailwatchBreach
        exp_alerts:
          - exp_labels: {severity: info, team: desk, symbol: A}
            exp_annotations:
              summary: A lost more than its VaR
              runbook: docs/alerts.md#tailwatchbreach
      - {eval_time: 7m, alertname: TailwatchBreach, exp_alerts: []}

  - name: A breach between two scrapes outlasts a restart
    interval: 1m
    input_series:
      - {series: 'tailwatch_last_breach_timestamp_seconds{instance="a", symbol="A"}', values: 0x9 570 stale}
    alert_rule_test:
      - {eval_time: 9m, alertname: TailwatchBreach, exp_alerts: []}
      - eval_time: 12m
        alertname: TailwatchBreach
        exp_alerts:
          - exp_labels: {severity: info, team: desk, symbol: A}
            exp_annotations:
              summary: A lost more than its VaR
              runbook: docs/alerts.md#tailwatchbreach

  - name: Breaches that were replayed raise nothing
    interval: 1m
    input_series:
      - {series: 'tailwatch_symbols{instance="a"}', values: 5x9}
      - {series: 'tailwatch_breaches_total{instance="a", symbol="A", replayed="true"}', values: 0+5x9}
      - {series: 'tailwatch_recent_breaches{instance="a", symbol="A"}', values: 0x9}
      - {series: 'tailwatch_recent_breaches_p_value{instance="a", symbol="A"}', values: 1x9}
      - {series: 'tailwatch_worst_bar_breaches{instance="a"}', values: 0x9}
      - {series: 'tailwatch_worst_bar_symbols{instance="a"}', values: 0x9}
      - {series: 'tailwatch_worst_bar_expected_breaches{instance="a"}', values: 0x9}
    alert_rule_test:
      - {eval_time: 5m, alertname: TailwatchBreach, exp_alerts: []}
      - {eval_time: 5m, alertname: TailwatchBreachCluster, exp_alerts: []}
      - {eval_time: 5m, alertname: TailwatchSellOff, exp_alerts: []}
      - {eval_time: 5m, alertname: TailwatchBroadBreaches, exp_alerts: []}

  - name: Among 5 symbols, 4 times VaR pages and 3 times does not
    interval: 1m
    input_series:
      - {series: 'tailwatch_symbols{instance="a"}', values: 5x9}
      - {series: 'tailwatch_alert_level{instance="a", symbol="A"}', values: 0.99x9}
      - {series: 'tailwatch_last_breach_ratio{instance="a", symbol="A"}', values: 3 4x9}
      - {series: 'tailwatch_last_breach_timestamp_seconds{instance="a", symbol="A"}', values: 0 60x9}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchExtremeLoss, exp_alerts: []}
      - eval_time: 1m
        alertname: TailwatchExtremeLoss
        exp_alerts:
          - exp_labels: {severity: critical, team: desk, symbol: A}
            exp_annotations:
              summary: A lost 4.0 times its VaR in one bar
              runbook: docs/alerts.md#tailwatchextremeloss
      - {eval_time: 7m, alertname: TailwatchExtremeLoss, exp_alerts: []}

  - name: Among 500 symbols, it takes over 17 times VaR
    interval: 1m
    input_series:
      - {series: 'tailwatch_symbols{instance="a"}', values: 500x9}
      - {series: 'tailwatch_alert_level{instance="a", symbol="A"}', values: 0.99x9}
      - {series: 'tailwatch_last_breach_ratio{instance="a", symbol="A"}', values: 17 18}
      - {series: 'tailwatch_last_breach_timestamp_seconds{instance="a", symbol="A"}', values: 0 60}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchExtremeLoss, exp_alerts: []}
      - eval_time: 1m
        alertname: TailwatchExtremeLoss
        exp_alerts:
          - exp_labels: {severity: critical, team: desk, symbol: A}
            exp_annotations:
              summary: A lost 18.0 times its VaR in one bar
              runbook: docs/alerts.md#tailwatchextremeloss

  - name: Among 5 symbols, 3 breaches in 12 bars page, but not on into a closed market
    interval: 1m
    input_series:
      - {series: 'tailwatch_symbols{instance="a"}', values: 5x30}
      - {series: 'tailwatch_recent_breaches{instance="a", symbol="A"}', values: 2 3x30}
      - {series: 'tailwatch_recent_breaches_p_value{instance="a", symbol="A"}', values: 0.00617 0.000206x30}
      - {series: 'tailwatch_last_breach_timestamp_seconds{instance="a", symbol="A"}', values: 0 60x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchBreachCluster, exp_alerts: []}
      - eval_time: 1m
        alertname: TailwatchBreachCluster
        exp_alerts:
          - exp_labels: {severity: critical, team: desk, symbol: A}
            exp_annotations:
              summary: A breached its VaR in 3 of the last 12 bars
              runbook: docs/alerts.md#tailwatchbreachcluster
      - {eval_time: 7m, alertname: TailwatchBreachCluster, exp_alerts: []}

  - name: Among 500 symbols on two instances, it takes 5
    interval: 1m
    input_series:
      - {series: 'tailwatch_symbols{instance="a"}', values: 250x9}
      - {series: 'tailwatch_symbols{instance="b"}', values: 250x9}
      - {series: 'tailwatch_recent_breaches{instance="a", symbol="A"}', values: 4 5}
      - {series: 'tailwatch_recent_breaches_p_value{instance="a", symbol="A"}', values: 0.00000464 0.0000000747}
      - {series: 'tailwatch_last_breach_timestamp_seconds{instance="a", symbol="A"}', values: 0 60}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchBreachCluster, exp_alerts: []}
      - eval_time: 1m
        alertname: TailwatchBreachCluster
        exp_alerts:
          - exp_labels: {severity: critical, team: desk, symbol: A}
            exp_annotations:
              summary: A breached its VaR in 5 of the last 12 bars
              runbook: docs/alerts.md#tailwatchbreachcluster

  - name: Of 5 symbols, 2 together warn and 3 page
    interval: 1m
    input_series:
      - {series: 'tailwatch_worst_bar_breaches{instance="a"}', values: 1 2 3}
      - {series: 'tailwatch_worst_bar_symbols{instance="a"}', values: 5x9}
      - {series: 'tailwatch_worst_bar_expected_breaches{instance="a"}', values: 0.05x9}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchBroadBreaches, exp_alerts: []}
      - eval_time: 1m
        alertname: TailwatchBroadBreaches
        exp_alerts:
          - exp_labels: {severity: warning, team: desk}
            exp_annotations:
              summary: 2 symbols breached their VaR in the same bar
              runbook: docs/alerts.md#tailwatchbroadbreaches
      - {eval_time: 2m, alertname: TailwatchSellOff, exp_alerts: []}

  - name: Of 500 symbols on two instances, 12 together are usual, 52 warn, and no count pages
    interval: 1m
    input_series:
      - {series: 'tailwatch_worst_bar_breaches{instance="a"}', values: 6 26 51}
      - {series: 'tailwatch_worst_bar_symbols{instance="a"}', values: 250x9}
      - {series: 'tailwatch_worst_bar_expected_breaches{instance="a"}', values: 2.5x9}
      - {series: 'tailwatch_worst_bar_breaches{instance="b"}', values: 6 26 51}
      - {series: 'tailwatch_worst_bar_symbols{instance="b"}', values: 250x9}
      - {series: 'tailwatch_worst_bar_expected_breaches{instance="b"}', values: 2.5x9}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchBroadBreaches, exp_alerts: []}
      - eval_time: 1m
        alertname: TailwatchBroadBreaches
        exp_alerts:
          - exp_labels: {severity: warning, team: desk}
            exp_annotations:
              summary: 52 symbols breached their VaR in the same bar
              runbook: docs/alerts.md#tailwatchbroadbreaches
      - {eval_time: 2m, alertname: TailwatchSellOff, exp_alerts: []}

  - name: VaR doubles, then trebles
    interval: 1m
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 1x90}
      - {series: 'tailwatch_market_open{instance="a", symbol="A"}', values: 1x90}
      - {series: 'tailwatch_headline_var{instance="a", symbol="A"}', values: 0.004x69 0.008 0.012}
    alert_rule_test:
      - {eval_time: 70m, alertname: TailwatchRiskJump, exp_alerts: []}
      - eval_time: 71m
        alertname: TailwatchRiskJump
        exp_alerts:
          - exp_labels: {severity: warning, team: desk, symbol: A}
            exp_annotations:
              summary: The VaR of A is 3.0 times its average of the last hour
              runbook: docs/alerts.md#tailwatchriskjump

  - name: A high VaR and a wide spread are no jump overnight or at the open
    interval: 1m
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 1x200}
      - {series: 'tailwatch_market_open{instance="a", symbol="A"}', values: 1x19 0x99 1x60}
      - {series: 'tailwatch_headline_var{instance="a", symbol="A"}', values: 0.004x19 0.02x160}
      - {series: 'tailwatch_spread_ticks{instance="a", symbol="A"}', values: 2x19 30x160}
    alert_rule_test:
      - {eval_time: 23m, alertname: TailwatchRiskJump, exp_alerts: []}
      - {eval_time: 123m, alertname: TailwatchRiskJump, exp_alerts: []}
      - {eval_time: 23m, alertname: TailwatchSpreadBlowOut, exp_alerts: []}
      - {eval_time: 123m, alertname: TailwatchSpreadBlowOut, exp_alerts: []}

  - name: Nor while catching up
    interval: 1m
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 1x19 0x9}
      - {series: 'tailwatch_market_open{instance="a", symbol="A"}', values: 1x30}
      - {series: 'tailwatch_headline_var{instance="a", symbol="A"}', values: 0.004x19 0.02x9}
      - {series: 'tailwatch_spread_ticks{instance="a", symbol="A"}', values: 2x19 30x9}
    alert_rule_test:
      - {eval_time: 23m, alertname: TailwatchRiskJump, exp_alerts: []}
      - {eval_time: 23m, alertname: TailwatchSpreadBlowOut, exp_alerts: []}

  - name: A wide spread is recorded
    interval: 1m
    input_series:
      - {series: 'tailwatch_last_wide_spread_timestamp_seconds{instance="a", symbol="A"}', values: _ 30x9}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchWideSpread, exp_alerts: []}
      - eval_time: 1m
        alertname: TailwatchWideSpread
        exp_alerts:
          - exp_labels: {severity: info, team: desk, symbol: A}
            exp_annotations:
              summary: The spread of A opened far beyond its forecast
              runbook: docs/alerts.md#tailwatchwidespread
      - {eval_time: 6m, alertname: TailwatchWideSpread, exp_alerts: []}

  - name: A spread must be wide in ticks, and stay so
    interval: 1m
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 1x90}
      - {series: 'tailwatch_market_open{instance="a", symbol="A"}', values: 1x90}
      - {series: 'tailwatch_spread_ticks{instance="a", symbol="A"}', values: 1x59 4 4 4 20 1 20 20}
    alert_rule_test:
      - {eval_time: 62m, alertname: TailwatchSpreadBlowOut, exp_alerts: []}
      - {eval_time: 63m, alertname: TailwatchSpreadBlowOut, exp_alerts: []}
      - eval_time: 66m
        alertname: TailwatchSpreadBlowOut
        exp_alerts:
          - exp_labels: {severity: warning, team: desk, symbol: A}
            exp_annotations:
              summary: The spread of A is 20 ticks, over three times its usual
              runbook: docs/alerts.md#tailwatchspreadblowout

  - name: Only the headline model counts, and only with a long record
    interval: 1m
    input_series:
      - {series: 'tailwatch_symbols{instance="a"}', values: 5x40}
      - {series: 'tailwatch_breach_ratio{instance="a", symbol="A", model="desk"}', values: 0.03x40}
      - {series: 'tailwatch_coverage_bars{instance="a", symbol="A", model="desk"}', values: 1000x40}
      - {series: 'tailwatch_coverage_p_value{instance="a", symbol="A", model="desk", test="kupiec"}', values: 0.0000003x40}
      - {series: 'tailwatch_headline_model{instance="a", symbol="A", model="desk"}', values: 1x40}
      - {series: 'tailwatch_breach_ratio{instance="a", symbol="A", model="gpd"}', values: 0.03x40}
      - {series: 'tailwatch_coverage_bars{instance="a", symbol="A", model="gpd"}', values: 1000x40}
      - {series: 'tailwatch_coverage_p_value{instance="a", symbol="A", model="gpd", test="kupiec"}', values: 0.0000003x40}
      - {series: 'tailwatch_breach_ratio{instance="a", symbol="B", model="desk"}', values: 0.1x40}
      - {series: 'tailwatch_coverage_bars{instance="a", symbol="B", model="desk"}', values: 100x40}
      - {series: 'tailwatch_coverage_p_value{instance="a", symbol="B", model="desk", test="kupiec"}', values: 0.0000001x40}
      - {series: 'tailwatch_headline_model{instance="a", symbol="B", model="desk"}', values: 1x40}
    alert_rule_test:
      - {eval_time: 29m, alertname: TailwatchModelMiscalibrated, exp_alerts: []}
      - eval_time: 31m
        alertname: TailwatchModelMiscalibrated
        exp_alerts:
          - exp_labels: {severity: warning, team: desk, symbol: A, model: desk}
            exp_annotations:
              summary: 'The desk VaR of A is off its level: it was breached in 3% of recent bars'
              runbook: docs/alerts.md#tailwatchmodelmiscalibrated

  - name: Among 500 symbols, some have small p-values by chance
    interval: 1m
    input_series:
      - {series: 'tailwatch_symbols{instance="a"}', values: 500x40}
      - {series: 'tailwatch_breach_ratio{instance="a", symbol="A", model="desk"}', values: 0.025x40}
      - {series: 'tailwatch_coverage_bars{instance="a", symbol="A", model="desk"}', values: 1000x40}
      - {series: 'tailwatch_coverage_p_value{instance="a", symbol="A", model="desk", test="kupiec"}', values: 0.00006x40}
      - {series: 'tailwatch_headline_model{instance="a", symbol="A", model="desk"}', values: 1x40}
    alert_rule_test:
      - {eval_time: 31m, alertname: TailwatchModelMiscalibrated, exp_alerts: []}

  - name: One symbol's 2.5% says nothing of the desk
    interval: 1m
    input_series:
      - {series: 'tailwatch_alert_level{instance="a", symbol="A"}', values: 0.99x40}
      - {series: 'tailwatch_breach_ratio{instance="a", symbol="A", model="desk"}', values: 0.025x40}
      - {series: 'tailwatch_coverage_bars{instance="a", symbol="A", model="desk"}', values: 1000x40}
      - {series: 'tailwatch_coverage_p_value{instance="a", symbol="A", model="desk", test="kupiec"}', values: 0.00006x40}
      - {series: 'tailwatch_headline_model{instance="a", symbol="A", model="desk"}', values: 1x40}
    alert_rule_test:
      - {eval_time: 31m, alertname: TailwatchDeskMiscalibrated, exp_alerts: []}

  - name: That of two symbols does
    interval: 1m
    input_series:
      - {series: 'tailwatch_alert_level{instance="a", symbol="A"}', values: 0.99x40}
      - {series: 'tailwatch_alert_level{instance="a", symbol="B"}', values: 0.99x40}
      - {series: 'tailwatch_breach_ratio{instance="a", symbol="A", model="desk"}', values: 0.025x40}
      - {series: 'tailwatch_coverage_bars{instance="a", symbol="A", model="desk"}', values: 1000x40}
      - {series: 'tailwatch_coverage_p_value{instance="a", symbol="A", model="desk", test="kupiec"}', values: 0.00006x40}
      - {series: 'tailwatch_headline_model{instance="a", symbol="A", model="desk"}', values: 1x40}
      - {series: 'tailwatch_breach_ratio{instance="a", symbol="B", model="desk"}', values: 0.025x40}
      - {series: 'tailwatch_coverage_bars{instance="a", symbol="B", model="desk"}', values: 1000x40}
      - {series: 'tailwatch_coverage_p_value{instance="a", symbol="B", model="desk", test="kupiec"}', values: 0.00006x40}
      - {series: 'tailwatch_headline_model{instance="a", symbol="B", model="desk"}', values: 1x40}
    alert_rule_test:
      - eval_time: 31m
        alertname: TailwatchDeskMiscalibrated
        exp_alerts:
          - exp_labels: {severity: warning, team: desk}
            exp_annotations:
              summary: Over all symbols, VaR is breached 2.5 times as often as it should be
              runbook: docs/alerts.md#tailwatchdeskmiscalibrated
