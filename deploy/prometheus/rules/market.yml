# What the market did. Only `critical` pages. docs/alerts.md derives the thresholds.
# Events are read from timestamps, not from counters: increase() misses whatever came before a series' first scrape.
# The short side's series have the label side="short", and the long side's have none, so one rule serves both.
groups:
  - name: tailwatch-market
    rules:
      - record: tailwatch:symbols
        expr: sum(tailwatch_symbols)

      # Only live breaches set the timestamp. It is held over a restart, or the symbol's move to another instance.
      - record: tailwatch:fresh_breach
        expr: max by (symbol, side) (max_over_time(tailwatch_last_breach_timestamp_seconds[5m])) > time() - 300

      - record: tailwatch:breach_chance
        expr: max by (symbol) (1 - tailwatch_alert_level)

      - record: tailwatch:worst_bar_breaches
        expr: sum by (side) (tailwatch_worst_bar_breaches)

      # n √p, for n symbols that each breach with chance p. Symbols move together, so a bad bar takes a share of them
      # and not a few standard deviations of a binomial: about √p in one bar of a hundred, at a correlation of 0.3.
      - record: tailwatch:broad_breaches
        expr: sqrt(sum by (side) (tailwatch_worst_bar_symbols) * sum by (side) (tailwatch_worst_bar_expected_breaches))

      - record: tailwatch:live
        expr: max by (symbol) (tailwatch_market_open == 1 and on (instance) tailwatch_ready == 1)

      # With no samples from a closed market or a backlog, neither can be the baseline of a jump.
      - record: tailwatch:live_var
        expr: max by (symbol, side) (tailwatch_headline_var) and on (symbol) tailwatch:live

      - record: tailwatch:live_spread_ticks
        expr: max by (symbol) (tailwatch_spread_ticks) and tailwatch:live

      - alert: TailwatchBreach
        expr: tailwatch:fresh_breach
        labels: {severity: info, team: desk}
        annotations:
          summary: >-
            {{ $labels.symbol }}{{ if $labels.side }} (short){{ end }} lost more than its VaR
          runbook: docs/alerts.md#tailwatchbreach

      # Under a cubic tail, a loss of r times VaR has chance p / r³. Page where that is under 0.001 for the whole desk.
      - alert: TailwatchExtremeLoss
        expr: |
          max by (symbol, side) (tailwatch_last_breach_ratio)
            > on (symbol) group_left () (tailwatch:breach_chance * scalar(tailwatch:symbols) / 0.001) ^ (1 / 3)
          and tailwatch:fresh_breach
        labels: {severity: critical, team: desk}
        annotations:
          summary: >-
            {{ $labels.symbol }}{{ if $labels.side }} (short){{ end }} lost {{ $value | printf "%.1f" }} times its VaR in one bar
          runbook: docs/alerts.md#tailwatchextremeloss

      - alert: TailwatchBreachCluster
        expr: |
          max by (symbol, side) (
            tailwatch_recent_breaches and tailwatch_recent_breaches_p_value * scalar(tailwatch:symbols) < 0.002
          ) >= 2
          and tailwatch:fresh_breach
        labels: {severity: critical, team: desk}
        annotations:
          summary: >-
            {{ $labels.symbol }}{{ if $labels.side }} (short){{ end }} breached its VaR in {{ $value }} of the last 12 bars
          runbook: docs/alerts.md#tailwatchbreachcluster

      - alert: TailwatchBroadBreaches
        expr: tailwatch:worst_bar_breaches > 1.25 + tailwatch:broad_breaches
        labels: {severity: warning, team: desk}
        annotations:
          summary: >-
            {{ $value }} symbols breached their VaR{{ if $labels.side }} (short){{ end }} in the same bar
          runbook: docs/alerts.md#tailwatchbroadbreaches

      # The loss of a book with the same money in every symbol, so it needs no guess at how they move together.
      - alert: TailwatchSellOff
        expr: max(tailwatch_equal_weighted_loss / tailwatch_equal_weighted_var) > 3.25
        labels: {severity: critical, team: desk}
        annotations:
          summary: >-
            Sell-off: all symbols together lost {{ $value | printf "%.1f" }} times their usual 99% VaR in one bar
          runbook: docs/alerts.md#tailwatchselloff

      - alert: TailwatchRally
        expr: tailwatch:worst_bar_breaches{side="short"} > 1.5 + 2 * tailwatch:broad_breaches
        labels: {severity: critical, team: desk}
        annotations:
          summary: >-
            Rally: {{ $value }} symbols breached the VaR of their short side in the same bar
          runbook: docs/alerts.md#tailwatchrally

      - alert: TailwatchOvernightBreach
        expr: max by (symbol, side) (max_over_time(tailwatch_last_overnight_breach_timestamp_seconds[15m])) > time() - 900
        labels: {severity: warning, team: desk}
        annotations:
          summary: >-
            {{ $labels.symbol }}{{ if $labels.side }} (short){{ end }} lost more than its VaR overnight
          runbook: docs/alerts.md#tailwatchovernightbreach

      - alert: TailwatchLikelySplit
        expr: max by (symbol) (max_over_time(tailwatch_last_likely_split_timestamp_seconds[15m])) > time() - 900
        labels: {severity: warning, team: desk}
        annotations:
          summary: >-
            {{ $labels.symbol }} moved overnight as if by a split that was not declared, or else by a huge loss
          runbook: docs/alerts.md#tailwatchlikelysplit

      - alert: TailwatchRiskJump
        expr: tailwatch:live_var / (avg_over_time(tailwatch:live_var[1h] offset 10m) > 0) > 2.5
        labels: {severity: warning, team: desk}
        annotations:
          summary: >-
            The VaR of {{ $labels.symbol }}{{ if $labels.side }} (short){{ end }} is {{ $value | printf "%.1f" }} times its average of the last hour
          runbook: docs/alerts.md#tailwatchriskjump

      - alert: TailwatchWideSpread
        expr: max by (symbol) (max_over_time(tailwatch_last_wide_spread_timestamp_seconds[5m])) > time() - 300
        labels: {severity: info, team: desk}
        annotations:
          summary: >-
            The spread of {{ $labels.symbol }} opened far beyond its forecast
          runbook: docs/alerts.md#tailwatchwidespread

      - alert: TailwatchSpreadBlowOut
        expr: |
          tailwatch:live_spread_ticks > 3 * avg_over_time(tailwatch:live_spread_ticks[1h] offset 10m)
          and tailwatch:live_spread_ticks >= 4 + avg_over_time(tailwatch:live_spread_ticks[1h] offset 10m)
        for: 1m
        labels: {severity: warning, team: desk}
        annotations:
          summary: >-
            The spread of {{ $labels.symbol }} is {{ $value | printf "%.0f" }} ticks, over three times its usual
          runbook: docs/alerts.md#tailwatchspreadblowout

      - alert: TailwatchModelMiscalibrated
        expr: |
          max by (symbol, side, model) (
            tailwatch_breach_ratio
            and ignoring (side) tailwatch_headline_model
            and tailwatch_coverage_bars >= 250
            and ignoring (test) tailwatch_coverage_p_value{test="kupiec"} * scalar(tailwatch:symbols) < 0.001
          )
        for: 30m
        labels: {severity: warning, team: desk}
        annotations:
          summary: >-
            The {{ $labels.model }} VaR of {{ $labels.symbol }}{{ if $labels.side }} (short){{ end }} is off its level:
            it was breached in {{ $value | humanizePercentage }} of recent bars
          runbook: docs/alerts.md#tailwatchmodelmiscalibrated

      - record: tailwatch:record_bars
        expr: max by (symbol, side) (tailwatch_coverage_bars >= 250 and ignoring (side) tailwatch_headline_model)

      - record: tailwatch:record_breaches
        expr: |
          sum by (side) (
            max by (symbol, side) (tailwatch_breach_ratio and ignoring (side) tailwatch_headline_model) * tailwatch:record_bars
          )

      - record: tailwatch:record_expected_breaches
        expr: sum by (side) (tailwatch:record_bars * on (symbol) group_left () tailwatch:breach_chance)

      # A fault that is too small to show in any one symbol shows in all of them together.
      - alert: TailwatchDeskMiscalibrated
        expr: tailwatch:record_breaches / tailwatch:record_expected_breaches > 1.5 + 4 / sqrt(tailwatch:record_expected_breaches)
        for: 30m
        labels: {severity: warning, team: desk}
        annotations:
          summary: >-
            Over all symbols, VaR{{ if $labels.side }} (short){{ end }} is breached {{ $value | printf "%.1f" }} times as often as it should be
          runbook: docs/alerts.md#tailwatchdeskmiscalibrated

  - name: tailwatch-portfolios
    rules:
      - alert: TailwatchPortfolioOverLimit
        expr: max by (portfolio) (tailwatch_portfolio_var / tailwatch_portfolio_limit) > 1
        labels: {severity: critical, team: desk}
        annotations:
          summary: >-
            The VaR of {{ $labels.portfolio }} is {{ $value | humanizePercentage }} of its limit
          runbook: docs/alerts.md#tailwatchportfoliooverlimit

      - alert: TailwatchPortfolioWarning
        expr: max by (portfolio) (max_over_time(tailwatch_portfolio_last_warning_timestamp_seconds[5m])) > time() - 300
        labels: {severity: warning, team: desk}
        annotations:
          summary: >-
            The running loss of {{ $labels.portfolio }} has passed its VaR
          runbook: docs/alerts.md#tailwatchportfoliowarning

      - alert: TailwatchPortfolioBreach
        expr: max by (portfolio) (max_over_time(tailwatch_portfolio_last_breach_timestamp_seconds[5m])) > time() - 300
        labels: {severity: warning, team: desk}
        annotations:
          summary: >-
            {{ $labels.portfolio }} lost more than its VaR
          runbook: docs/alerts.md#tailwatchportfoliobreach

      - alert: TailwatchPortfolioUncovered
        expr: max by (portfolio) (tailwatch_portfolio_uncovered) > 0
        for: 20m
        labels: {severity: warning, team: desk}
        annotations:
          summary: >-
            The VaR of {{ $labels.portfolio }} leaves out {{ $value }} of its holdings
          runbook: docs/alerts.md#tailwatchportfoliouncovered

      - alert: TailwatchPortfolioStale
        expr: max by (portfolio) (tailwatch_portfolio_status{status="stale"}) and on () max(tailwatch_market_open) == 1
        for: 5m
        labels: {severity: warning, team: desk}
        annotations:
          summary: >-
            The VaR of {{ $labels.portfolio }} is stale, so its limit is not being checked
          runbook: docs/alerts.md#tailwatchportfoliostale

      - alert: TailwatchHoldingsRejected
        expr: sum(increase(tailwatch_holdings_rejected_total[10m]) > 0 or tailwatch_problem{problem="positions_file"} == 1)
        for: 1m
        labels: {severity: warning, team: desk}
        annotations:
          summary: >-
            Some holdings could not be read, so the portfolios may be out of date
          runbook: docs/alerts.md#tailwatchholdingsrejected
