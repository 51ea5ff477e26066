rule_files: [../rules/service.yml]
evaluation_interval: 1m

tests:
  - name: The monitor dies in trading hours
    interval: 1m
    input_series:
      - {series: 'up{job="tailwatch", instance="a"}', values: 1x4 0x20}
      - {series: 'tailwatch_ready{instance="a"}', values: 1x4 stale}
      - {series: 'tailwatch_next_open_timestamp_seconds{instance="a"}', values: 0+60x4 stale}
    alert_rule_test:
      - {eval_time: 6m, alertname: TailwatchDown, exp_alerts: []}
      - eval_time: 7m
        alertname: TailwatchDown
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, job: tailwatch, instance: a}
            exp_annotations:
              summary: Tailwatch does not answer at a
              runbook: docs/alerts.md#tailwatchdown
      - {eval_time: 20m, alertname: TailwatchDownOutOfHours, exp_alerts: []}

  - name: There is no target at all
    interval: 1m
    input_series: []
    alert_rule_test:
      - eval_time: 3m
        alertname: TailwatchDown
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, job: tailwatch}
            exp_annotations:
              summary: Tailwatch does not answer
              runbook: docs/alerts.md#tailwatchdown

  - name: It dies at night, and pages half an hour before the open
    interval: 1m
    input_series:
      - {series: 'up{job="tailwatch", instance="a"}', values: 1x4 0x120}
      - {series: 'tailwatch_ready{instance="a"}', values: 1x4 stale}
      - {series: 'tailwatch_next_open_timestamp_seconds{instance="a"}', values: 7200x4 stale}
    alert_rule_test:
      - {eval_time: 60m, alertname: TailwatchDown, exp_alerts: []}
      - eval_time: 60m
        alertname: TailwatchDownOutOfHours
        exp_alerts:
          - exp_labels: {severity: warning, team: engineering, job: tailwatch, instance: a}
            exp_annotations:
              summary: Tailwatch does not answer at a, and the market is closed
              runbook: docs/alerts.md#tailwatchdownoutofhours
      - eval_time: 93m
        alertname: TailwatchDown
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, job: tailwatch, instance: a}
            exp_annotations:
              summary: Tailwatch does not answer at a
              runbook: docs/alerts.md#tailwatchdown

  - name: A stall
    interval: 1m
    input_series:
      - {series: 'tailwatch_healthy{instance="a"}', values: 1 1 0x9}
      - {series: 'tailwatch_progress_age_seconds{instance="a"}', values: 0 0 60+60x9}
    alert_rule_test:
      - {eval_time: 1m, alertname: TailwatchStalled, exp_alerts: []}
      - eval_time: 3m
        alertname: TailwatchStalled
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a}
            exp_annotations:
              summary: a has made no progress for 2m 0s
              runbook: docs/alerts.md#tailwatchstalled

  - name: A start of five minutes is no fault
    interval: 1m
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 0x4 1x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: TailwatchNotLive, exp_alerts: []}
      - {eval_time: 15m, alertname: TailwatchNotLive, exp_alerts: []}

  - name: Catching up does not end, whatever hours the backlog shows
    interval: 1m
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 0x20}
      - {series: 'tailwatch_next_open_timestamp_seconds{instance="a"}', values: 99999x20}
    alert_rule_test:
      - eval_time: 11m
        alertname: TailwatchNotLive
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a}
            exp_annotations:
              summary: a is mostly not live, so its breaches page nobody
              runbook: docs/alerts.md#tailwatchnotlive

  - name: Lag must last
    interval: 1m
    input_series:
      - {series: 'tailwatch_consumer_lag_seconds{instance="a"}', values: 90 90 90 0 90x9}
    alert_rule_test:
      - {eval_time: 2m, alertname: TailwatchLag, exp_alerts: []}
      - {eval_time: 8m, alertname: TailwatchLag, exp_alerts: []}
      - eval_time: 9m
        alertname: TailwatchLag
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a}
            exp_annotations:
              summary: a is 1m 30s behind its feed
              runbook: docs/alerts.md#tailwatchlag

  - name: The ticks stop
    interval: 1m
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 1x30}
      - {series: 'tailwatch_market_open{instance="a", symbol="A"}', values: 1x30}
      - {series: 'tailwatch_ticks_accepted_total{instance="a"}', values: 0+100x10 1000x20}
    alert_rule_test:
      - {eval_time: 13m, alertname: TailwatchFeedSilent, exp_alerts: []}
      - eval_time: 16m
        alertname: TailwatchFeedSilent
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering}
            exp_annotations:
              summary: No tick has been accepted in five minutes of trading hours
              runbook: docs/alerts.md#tailwatchfeedsilent

  - name: The night's silence is not held against the open
    interval: 1m
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 1x30}
      - {series: 'tailwatch_market_open{instance="a", symbol="A"}', values: 0x9 1x20}
      - {series: 'tailwatch_ticks_accepted_total{instance="a"}', values: 1000x12 1100+100x17}
    alert_rule_test:
      - {eval_time: 10m, alertname: TailwatchFeedSilent, exp_alerts: []}
      - {eval_time: 12m, alertname: TailwatchFeedSilent, exp_alerts: []}

  - name: One symbol of three goes stale, and later another
    interval: 1m
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 1x30}
      - {series: 'tailwatch_market_open{instance="a", symbol="A"}', values: 1x30}
      - {series: 'tailwatch_market_open{instance="a", symbol="B"}', values: 1x30}
      - {series: 'tailwatch_market_open{instance="a", symbol="C"}', values: 1x30}
      - {series: 'tailwatch_forecast_status{instance="a", symbol="A", status="stale"}', values: 1x30}
      - {series: 'tailwatch_forecast_status{instance="a", symbol="B", status="stale"}', values: _x14 1x15}
    alert_rule_test:
      - {eval_time: 9m, alertname: TailwatchSymbolStale, exp_alerts: []}
      - eval_time: 12m
        alertname: TailwatchSymbolStale
        exp_alerts:
          - exp_labels: {severity: warning, team: engineering, symbol: A}
            exp_annotations:
              summary: A has no current forecast in trading hours
              runbook: docs/alerts.md#tailwatchsymbolstale
      - {eval_time: 12m, alertname: TailwatchFeedStale, exp_alerts: []}
      - eval_time: 22m
        alertname: TailwatchFeedStale
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering}
            exp_annotations:
              summary: 2 symbols, most of those trading, have no current forecast
              runbook: docs/alerts.md#tailwatchfeedstale

  - name: A closed market pages nobody, whatever is wrong
    interval: 1m
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 1x19 0x30}
      - {series: 'tailwatch_next_open_timestamp_seconds{instance="a"}', values: 99999x50}
      - {series: 'tailwatch_market_open{instance="a", symbol="A"}', values: 0x50}
      - {series: 'tailwatch_forecast_status{instance="a", symbol="A", status="stale"}', values: 1x50}
      - {series: 'tailwatch_healthy{instance="a"}', values: 1x19 0x30}
      - {series: 'tailwatch_progress_age_seconds{instance="a"}', values: 600x50}
      - {series: 'tailwatch_consumer_lag_seconds{instance="a"}', values: 600x50}
      - {series: 'tailwatch_ticks_accepted_total{instance="a"}', values: 0x50}
      - {series: 'tailwatch_ticks_rejected_total{instance="a", reason="crossed"}', values: 0+100x50}
    alert_rule_test:
      - {eval_time: 18m, alertname: TailwatchFeedSilent, exp_alerts: []}
      - {eval_time: 18m, alertname: TailwatchFeedStale, exp_alerts: []}
      - {eval_time: 18m, alertname: TailwatchSymbolStale, exp_alerts: []}
      - {eval_time: 18m, alertname: TailwatchTicksRejected, exp_alerts: []}
      - {eval_time: 45m, alertname: TailwatchStalled, exp_alerts: []}
      - {eval_time: 45m, alertname: TailwatchNotLive, exp_alerts: []}
      - {eval_time: 45m, alertname: TailwatchLag, exp_alerts: []}

  - name: No symbol turns up for a while
    interval: 1m
    input_series:
      - {series: 'tailwatch_symbols{instance="a"}', values: 0x19 5x9}
    alert_rule_test:
      - eval_time: 16m
        alertname: TailwatchNoSymbols
        exp_alerts:
          - exp_labels: {severity: warning, team: engineering}
            exp_annotations:
              summary: Tailwatch is running, but has seen no symbol
              runbook: docs/alerts.md#tailwatchnosymbols
      - {eval_time: 21m, alertname: TailwatchNoSymbols, exp_alerts: []}

  - name: Most ticks are faulty on one instance, and merely unwanted on another
    interval: 1m
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 1x20}
      - {series: 'tailwatch_ticks_accepted_total{instance="a"}', values: 0+100x20}
      - {series: 'tailwatch_ticks_rejected_total{instance="a", reason="late"}', values: 0+300x20}
      - {series: 'tailwatch_ready{instance="b"}', values: 1x20}
      - {series: 'tailwatch_ticks_accepted_total{instance="b"}', values: 0+100x20}
      - {series: 'tailwatch_ticks_rejected_total{instance="b", reason="late"}', values: 0+10x20}
      - {series: 'tailwatch_ticks_rejected_total{instance="b", reason="other_exchange"}', values: 0+900x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: TailwatchTicksRejected, exp_alerts: []}
      - eval_time: 12m
        alertname: TailwatchTicksRejected
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a}
            exp_annotations:
              summary: a is rejecting 75% of its ticks
              runbook: docs/alerts.md#tailwatchticksrejected

  - name: A refit fails until the next succeeds
    interval: 1m
    input_series:
      - {series: 'tailwatch_fit_failed{instance="a", symbol="A", family="tail", model="gpd"}', values: 1x9 stale}
    alert_rule_test:
      - eval_time: 6m
        alertname: TailwatchRefitsFailing
        exp_alerts:
          - exp_labels: {severity: warning, team: engineering, family: tail, model: gpd}
            exp_annotations:
              summary: The last tail refit of gpd failed for 1 symbol(s)
              runbook: docs/alerts.md#tailwatchrefitsfailing
      - {eval_time: 11m, alertname: TailwatchRefitsFailing, exp_alerts: []}

  - name: Checkpoints fail, and so grow old
    interval: 1m
    input_series:
      - {series: 'tailwatch_incidents_total{instance="a", incident="checkpoint_failed"}', values: 0x4 1+2x20}
      - {series: 'tailwatch_checkpoint_age_seconds{instance="a", shard="ticks-0"}', values: 20x4 60+60x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: TailwatchCheckpointsFailing, exp_alerts: []}
      - eval_time: 5m
        alertname: TailwatchCheckpointsFailing
        exp_alerts:
          - exp_labels: {severity: warning, team: engineering, instance: a, incident: checkpoint_failed}
            exp_annotations:
              summary: a has failed to write a checkpoint
              runbook: docs/alerts.md#tailwatchcheckpointsfailing
      - {eval_time: 14m, alertname: TailwatchCheckpointOld, exp_alerts: []}
      - eval_time: 16m
        alertname: TailwatchCheckpointOld
        exp_alerts:
          - exp_labels: {severity: warning, team: engineering, instance: a}
            exp_annotations:
              summary: a has a shard with no checkpoint for 12m 0s
              runbook: docs/alerts.md#tailwatchcheckpointold

  - name: Offsets were lost before the first scrape
    interval: 1m
    input_series:
      - {series: 'tailwatch_incidents_total{instance="a", incident="offsets_lost"}', values: 1x40}
      - {series: 'tailwatch_incidents_total{instance="a", incident="rebalance"}', values: 1+1x40}
      - {series: 'tailwatch_process_start_time_seconds{instance="a"}', values: 0x40}
    alert_rule_test:
      - eval_time: 0m
        alertname: TailwatchDataLost
        exp_alerts:
          - exp_labels: {severity: warning, team: engineering, instance: a, incident: offsets_lost}
            exp_annotations:
              summary: 'a could not resume where it left off: offsets_lost'
              runbook: docs/alerts.md#tailwatchdatalost
      - {eval_time: 35m, alertname: TailwatchDataLost, exp_alerts: []}

  - name: A checkpoint is found damaged later
    interval: 1m
    input_series:
      - {series: 'tailwatch_incidents_total{instance="a", incident="checkpoint_damaged"}', values: 0x39 1}
      - {series: 'tailwatch_process_start_time_seconds{instance="a"}', values: 0x40}
    alert_rule_test:
      - eval_time: 40m
        alertname: TailwatchDataLost
        exp_alerts:
          - exp_labels: {severity: warning, team: engineering, instance: a, incident: checkpoint_damaged}
            exp_annotations:
              summary: 'a could not resume where it left off: checkpoint_damaged'
              runbook: docs/alerts.md#tailwatchdatalost

  - name: A is on two instances, and B only moves
    interval: 1m
    input_series:
      - {series: 'tailwatch_market_open{instance="a", symbol="A"}', values: 1x9}
      - {series: 'tailwatch_market_open{instance="b", symbol="A"}', values: 1x9}
      - {series: 'tailwatch_market_open{instance="a", symbol="B"}', values: 1 1 1 stale}
      - {series: 'tailwatch_market_open{instance="b", symbol="B"}', values: _ 1x9}
    alert_rule_test:
      - {eval_time: 2m, alertname: TailwatchSymbolDuplicated, exp_alerts: []}
      - eval_time: 7m
        alertname: TailwatchSymbolDuplicated
        exp_alerts:
          - exp_labels: {severity: warning, team: engineering, symbol: A}
            exp_annotations:
              summary: A is on 2 instances, each with only part of its ticks
              runbook: docs/alerts.md#tailwatchsymbolduplicated
