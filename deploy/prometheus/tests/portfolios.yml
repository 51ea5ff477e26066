rule_files: [../rules/market.yml]
evaluation_interval: 1m

tests:
  - name: A VaR over its limit pages until it is back under, and a portfolio with no limit never does
    interval: 1m
    input_series:
      - {series: 'tailwatch_portfolio_var{instance="a", portfolio="desk"}', values: 900 1250 1000}
      - {series: 'tailwatch_portfolio_limit{instance="a", portfolio="desk"}', values: 1000x2}
      - {series: 'tailwatch_portfolio_var{instance="a", portfolio="desk/long"}', values: 5000x2}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchPortfolioOverLimit, exp_alerts: []}
      - eval_time: 1m
        alertname: TailwatchPortfolioOverLimit
        exp_alerts:
          - exp_labels: {severity: critical, team: desk, portfolio: desk}
            exp_annotations:
              summary: The VaR of desk is 125% of its limit
              runbook: docs/alerts.md#tailwatchportfoliooverlimit
      - {eval_time: 2m, alertname: TailwatchPortfolioOverLimit, exp_alerts: []}

  - name: A warning and a breach last five minutes, though the portfolios move to another instance
    interval: 1m
    input_series:
      - {series: 'tailwatch_portfolio_last_warning_timestamp_seconds{instance="a", portfolio="desk"}', values: _ 60 60 stale}
      - {series: 'tailwatch_portfolio_last_breach_timestamp_seconds{instance="a", portfolio="desk"}', values: _ _ 120 stale}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchPortfolioWarning, exp_alerts: []}
      - {eval_time: 1m, alertname: TailwatchPortfolioBreach, exp_alerts: []}
      - eval_time: 4m
        alertname: TailwatchPortfolioWarning
        exp_alerts:
          - exp_labels: {severity: warning, team: desk, portfolio: desk}
            exp_annotations:
              summary: The running loss of desk has passed its VaR
              runbook: docs/alerts.md#tailwatchportfoliowarning
      - eval_time: 4m
        alertname: TailwatchPortfolioBreach
        exp_alerts:
          - exp_labels: {severity: warning, team: desk, portfolio: desk}
            exp_annotations:
              summary: desk lost more than its VaR
              runbook: docs/alerts.md#tailwatchportfoliobreach
      - {eval_time: 8m, alertname: TailwatchPortfolioWarning, exp_alerts: []}
      - {eval_time: 8m, alertname: TailwatchPortfolioBreach, exp_alerts: []}

  - name: A holding that stays out of the total is told, and a new one's first bars are not
    interval: 1m
    input_series:
      - {series: 'tailwatch_portfolio_uncovered{instance="a", portfolio="desk"}', values: 2x30}
      - {series: 'tailwatch_portfolio_uncovered{instance="a", portfolio="new"}', values: 1x15 0x15}
    alert_rule_test:
      - {eval_time: 15m, alertname: TailwatchPortfolioUncovered, exp_alerts: []}
      - eval_time: 21m
        alertname: TailwatchPortfolioUncovered
        exp_alerts:
          - exp_labels: {severity: warning, team: desk, portfolio: desk}
            exp_annotations:
              summary: The VaR of desk leaves out 2 of its holdings
              runbook: docs/alerts.md#tailwatchportfoliouncovered

  - name: A stale portfolio is told only while a market is open
    interval: 1m
    input_series:
      - {series: 'tailwatch_portfolio_status{instance="a", portfolio="desk", status="stale"}', values: 1x30}
      - {series: 'tailwatch_market_open{instance="b", symbol="A"}', values: 0x10 1x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: TailwatchPortfolioStale, exp_alerts: []}
      - eval_time: 17m
        alertname: TailwatchPortfolioStale
        exp_alerts:
          - exp_labels: {severity: warning, team: desk, portfolio: desk}
            exp_annotations:
              summary: The VaR of desk is stale, so its limit is not being checked
              runbook: docs/alerts.md#tailwatchportfoliostale

  - name: A rejected row on the topic, or a file that cannot be used
    interval: 1m
    input_series:
      - {series: 'tailwatch_holdings_rejected_total{instance="a"}', values: 0 0 1x40}
      - {series: 'tailwatch_problem{instance="a", problem="positions_file"}', values: 0x29 1x10}
    alert_rule_test:
      - {eval_time: 1m, alertname: TailwatchHoldingsRejected, exp_alerts: []}
      - eval_time: 4m
        alertname: TailwatchHoldingsRejected
        exp_alerts: &rejected
          - exp_labels: {severity: warning, team: desk}
            exp_annotations:
              summary: Some holdings could not be read, so the portfolios may be out of date
              runbook: docs/alerts.md#tailwatchholdingsrejected
      - {eval_time: 25m, alertname: TailwatchHoldingsRejected, exp_alerts: []}
      - {eval_time: 33m, alertname: TailwatchHoldingsRejected, exp_alerts: *rejected}

  - name: A sell-off is a loss of the equal-weighted book far beyond its usual tail
    interval: 1m
    input_series:
      - {series: 'tailwatch_equal_weighted_loss{instance="a"}', values: -0.05 0.012 0.02}
      - {series: 'tailwatch_equal_weighted_var{instance="a"}', values: 0.004x2}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchSellOff, exp_alerts: []}
      - {eval_time: 1m, alertname: TailwatchSellOff, exp_alerts: []}
      - eval_time: 2m
        alertname: TailwatchSellOff
        exp_alerts:
          - exp_labels: {severity: critical, team: desk}
            exp_annotations:
              summary: 'Sell-off: all symbols together lost 5.0 times their usual 99% VaR in one bar'
              runbook: docs/alerts.md#tailwatchselloff
