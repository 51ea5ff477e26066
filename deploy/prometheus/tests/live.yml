rule_files: [../rules/service.yml]
evaluation_interval: 15s

tests:
  - name: The market opens at 60m with no ticks and no symbols, and the monitor says so a minute later
    interval: 15s
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 1x280}
      - {series: 'tailwatch_symbols{instance="a"}', values: 0x280}
      - {series: 'tailwatch_next_open_timestamp_seconds{instance="a"}', values: 3600x239 3600+15x40}
      - {series: 'tailwatch_problem{instance="a", problem="feed_dead"}', values: 0x243 1x36}
      - {series: 'tailwatch_problem{instance="a", problem="broker"}', values: 0x280}
    alert_rule_test:
      - {eval_time: 61m15s, alertname: TailwatchFeedDead, exp_alerts: []}
      - eval_time: 61m30s
        alertname: TailwatchFeedDead
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a}
            exp_annotations:
              summary: The market is open, and no ticks reach a
              runbook: docs/alerts.md#tailwatchfeeddead

  - name: One topic stalls briefly, and then for good
    interval: 15s
    input_series:
      - {series: 'tailwatch_problem{instance="a", problem="feed_stalled"}', values: 0 1 1 0 0 1x15}
      - {series: 'tailwatch_problem{instance="a", problem="feed_dead"}', values: 0x8 1x11}
      - {series: 'tailwatch_feed_stalled{instance="a", topic="quotes", partition="0"}', values: 0 1 1 0 0 1x15}
      - series: 'tailwatch_feed_silence_seconds{instance="a", topic="quotes", partition="0"}'
        values: 0 15 30 0 0 15+15x15
      - {series: 'tailwatch_feed_stalled{instance="a", topic="trades", partition="0"}', values: 0x20}
      - {series: 'tailwatch_feed_silence_seconds{instance="a", topic="trades", partition="0"}', values: 0+15x20}
    alert_rule_test:
      - {eval_time: 30s, alertname: TailwatchFeedStalled, exp_alerts: []}
      - {eval_time: 1m30s, alertname: TailwatchFeedStalled, exp_alerts: []}
      - eval_time: 1m45s
        alertname: TailwatchFeedStalled
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a, topic: quotes}
            exp_annotations:
              summary: quotes has been silent for 45s at a
              runbook: docs/alerts.md#tailwatchfeedstalled
      - eval_time: 4m
        alertname: TailwatchFeedStalled
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a, topic: quotes}
            exp_annotations:
              summary: quotes has been silent for 3m 0s at a
              runbook: docs/alerts.md#tailwatchfeedstalled
      - {eval_time: 4m, alertname: TailwatchFeedDead, exp_alerts: []}

  - name: A dead feed that is later found stalled stays one alert
    interval: 15s
    input_series:
      - {series: 'tailwatch_problem{instance="a", problem="feed_dead"}', values: 1x20}
      - {series: 'tailwatch_problem{instance="a", problem="feed_stalled"}', values: 0x7 1x12}
      - {series: 'tailwatch_feed_stalled{instance="a", topic="quotes", partition="0"}', values: 0x7 1x12}
      - {series: 'tailwatch_feed_silence_seconds{instance="a", topic="quotes", partition="0"}', values: 60+15x20}
    alert_rule_test:
      - eval_time: 4m
        alertname: TailwatchFeedDead
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a}
            exp_annotations:
              summary: The market is open, and no ticks reach a
              runbook: docs/alerts.md#tailwatchfeeddead
      - {eval_time: 4m, alertname: TailwatchFeedStalled, exp_alerts: []}

  - name: Losing the brokers, or making no progress, is not the feed's fault
    interval: 1m
    input_series:
      - {series: 'tailwatch_problem{instance="a", problem="broker"}', values: 1x5}
      - {series: 'tailwatch_problem{instance="a", problem="feed_stalled"}', values: 1x5}
      - {series: 'tailwatch_feed_stalled{instance="a", topic="quotes", partition="0"}', values: 1x5}
      - {series: 'tailwatch_feed_silence_seconds{instance="a", topic="quotes", partition="0"}', values: 15+60x5}
      - {series: 'tailwatch_healthy{instance="b"}', values: 0x5}
      - {series: 'tailwatch_problem{instance="b", problem="feed_dead"}', values: 1x5}
    alert_rule_test:
      - {eval_time: 4m, alertname: TailwatchFeedStalled, exp_alerts: []}
      - {eval_time: 4m, alertname: TailwatchFeedDead, exp_alerts: []}

  - name: The feed is old at a, while b lags and c is catching up
    interval: 1m
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 1x20}
      - {series: 'tailwatch_consumer_lag_seconds{instance="a"}', values: 0x20}
      - {series: 'tailwatch_problem{instance="a", problem="feed_old"}', values: 1x20}
      - {series: 'tailwatch_feed_delay_seconds{instance="a", topic="quotes", partition="0"}', values: 900x20}
      - {series: 'tailwatch_event_age_seconds{instance="a", kind="spread"}', values: 900x20}
      - {series: 'tailwatch_ready{instance="b"}', values: 1x20}
      - {series: 'tailwatch_consumer_lag_seconds{instance="b"}', values: 900x20}
      - {series: 'tailwatch_problem{instance="b", problem="feed_old"}', values: 1x20}
      - {series: 'tailwatch_feed_delay_seconds{instance="b", topic="quotes", partition="0"}', values: 900x20}
      - {series: 'tailwatch_feed_grace_seconds{instance="b", topic="quotes", partition="0"}', values: 30x20}
      - {series: 'tailwatch_event_age_seconds{instance="b", kind="spread"}', values: 900x20}
      - {series: 'tailwatch_ready{instance="c"}', values: 0x20}
      - {series: 'tailwatch_consumer_lag_seconds{instance="c"}', values: 0x20}
      - {series: 'tailwatch_problem{instance="c", problem="feed_old"}', values: 1x20}
      - {series: 'tailwatch_feed_delay_seconds{instance="c", topic="quotes", partition="0"}', values: 900x20}
      - {series: 'tailwatch_feed_grace_seconds{instance="c", topic="quotes", partition="0"}', values: 30x20}
      - {series: 'tailwatch_event_age_seconds{instance="c", kind="spread"}', values: 900x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: TailwatchFeedOld, exp_alerts: []}
      - eval_time: 2m
        alertname: TailwatchFeedOld
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a}
            exp_annotations:
              summary: The feed of a is steadily old, so its breaches page nobody
              runbook: docs/alerts.md#tailwatchfeedold
      - eval_time: 6m
        alertname: TailwatchEventsOld
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a}
            exp_annotations:
              summary: a sends events that are 15m 0s old
              runbook: docs/alerts.md#tailwatcheventsold
      - eval_time: 10m
        alertname: TailwatchFeedDelayHigh
        exp_alerts:
          - exp_labels: {severity: warning, team: engineering, instance: a, topic: quotes}
            exp_annotations:
              summary: Ticks on quotes reach a 15m 0s after their stamps
              runbook: docs/alerts.md#tailwatchfeeddelayhigh
      - {eval_time: 10m, alertname: TailwatchGraceHigh, exp_alerts: []}

  - name: Every bar is old at a, and only one at b
    interval: 30s
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 1x30}
      - {series: 'tailwatch_event_age_seconds{instance="a", kind="bar"}', values: 90 stale _x8 90 stale _x8 90 stale}
      - {series: 'tailwatch_ready{instance="b"}', values: 1x30}
      - {series: 'tailwatch_event_age_seconds{instance="b", kind="bar"}', values: 90 stale _x8 1 stale _x8 1 stale}
      - {series: 'tailwatch_event_age_seconds{instance="b", kind="risk"}', values: 200x30}
    alert_rule_test:
      - {eval_time: 5m45s, alertname: TailwatchEventsOld, exp_alerts: []}
      - eval_time: 6m
        alertname: TailwatchEventsOld
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a}
            exp_annotations:
              summary: a sends events that are 1m 30s old
              runbook: docs/alerts.md#tailwatcheventsold
      - eval_time: 9m
        alertname: TailwatchEventsOld
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a}
            exp_annotations:
              summary: a sends events that are 1m 30s old
              runbook: docs/alerts.md#tailwatcheventsold

  - name: Trades run 12 seconds behind the quotes, until that is mended
    interval: 1m
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 1x20}
      - {series: 'tailwatch_feed_delay_seconds{instance="a", topic="trades", partition="0"}', values: 12x14 1x5}
      - {series: 'tailwatch_feed_delay_seconds{instance="a", topic="trades", partition="1"}', values: 1x20}
      - {series: 'tailwatch_feed_delay_seconds{instance="a", topic="quotes", partition="0"}', values: 0.1x20}
      - {series: 'tailwatch_feed_grace_seconds{instance="a", topic="trades", partition="0"}', values: 13x14 2x5}
      - {series: 'tailwatch_feed_grace_seconds{instance="a", topic="quotes", partition="0"}', values: 0.25x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: TailwatchFeedDelayHigh, exp_alerts: []}
      - {eval_time: 9m, alertname: TailwatchGraceHigh, exp_alerts: []}
      - eval_time: 10m
        alertname: TailwatchFeedDelayHigh
        exp_alerts:
          - exp_labels: {severity: warning, team: engineering, instance: a, topic: trades}
            exp_annotations:
              summary: Ticks on trades reach a 12s after their stamps
              runbook: docs/alerts.md#tailwatchfeeddelayhigh
      - eval_time: 10m
        alertname: TailwatchGraceHigh
        exp_alerts:
          - exp_labels: {severity: warning, team: engineering, instance: a}
            exp_annotations:
              summary: a holds its bars and samples for 13s to wait for ticks
              runbook: docs/alerts.md#tailwatchgracehigh
      - {eval_time: 16m, alertname: TailwatchFeedDelayHigh, exp_alerts: []}
      - {eval_time: 16m, alertname: TailwatchGraceHigh, exp_alerts: []}

  - name: Partitions are unread for a moment, and then for good
    interval: 15s
    input_series:
      - {series: 'tailwatch_problem{instance="a", problem="partitions_unread"}', values: 1 1 1 0 1x10}
      - {series: 'tailwatch_problem{instance="a", problem="checkpoint"}', values: 1x14}
    alert_rule_test:
      - {eval_time: 1m45s, alertname: TailwatchPartitionsUnread, exp_alerts: []}
      - eval_time: 2m
        alertname: TailwatchPartitionsUnread
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a}
            exp_annotations:
              summary: a has found partitions that nobody reads
              runbook: docs/alerts.md#tailwatchpartitionsunread

  - name: The schema registry is down for a moment, and then for good
    interval: 15s
    input_series:
      - {series: 'tailwatch_problem{instance="a", problem="registry"}', values: 1 1 1 0 1x10}
    alert_rule_test:
      - {eval_time: 1m45s, alertname: TailwatchRegistryDown, exp_alerts: []}
      - eval_time: 2m
        alertname: TailwatchRegistryDown
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a}
            exp_annotations:
              summary: a has paused its reading, for want of the schema registry
              runbook: docs/alerts.md#tailwatchregistrydown

  - name: After a long healthy run, 44% of ticks are lost
    interval: 1m
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 1x40}
      - {series: 'tailwatch_ticks_accepted_total{instance="a"}', values: 100000000+1000x20 100020560+560x19}
      - {series: 'tailwatch_ticks_rejected_total{instance="a", reason="wrong_partition"}', values: 0x20 440+440x19}
    alert_rule_test:
      - {eval_time: 20m, alertname: TailwatchTicksRejected, exp_alerts: []}
      - eval_time: 28m
        alertname: TailwatchTicksRejected
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a}
            exp_annotations:
              summary: a is rejecting 44% of its ticks
              runbook: docs/alerts.md#tailwatchticksrejected

  - name: One symbol loses its trades, and another has a bad two minutes
    interval: 1m
    input_series:
      - {series: 'tailwatch_symbol_rejected_ratio{instance="a", symbol="A", kind="trades"}', values: 0.98x10}
      - {series: 'tailwatch_symbol_rejected_ratio{instance="a", symbol="B", kind="quotes"}', values: 0.6 0.6 stale}
    alert_rule_test:
      - {eval_time: 1m, alertname: TailwatchSymbolTicksRejected, exp_alerts: []}
      - eval_time: 7m
        alertname: TailwatchSymbolTicksRejected
        exp_alerts:
          - exp_labels: {severity: warning, team: engineering, symbol: A, kind: trades}
            exp_annotations:
              summary: A is losing 98% of its trades
              runbook: docs/alerts.md#tailwatchsymbolticksrejected

  - name: Up for 30 seconds, ready for half of that, and down for 30
    interval: 15s
    input_series:
      - {series: 'up{job="tailwatch", instance="a"}', values: 1 1 0 0 1 1 0 0 1 1 0 0 1 1 0 0 1 1 0 0 1 1 0 0}
      - series: 'tailwatch_ready{instance="a"}'
        values: 0 1 stale _ 0 1 stale _ 0 1 stale _ 0 1 stale _ 0 1 stale _ 0 1 stale _
      - series: 'tailwatch_process_start_time_seconds{instance="a"}'
        values: 0 0 stale _ 60 60 stale _ 120 120 stale _ 180 180 stale _ 240 240 stale _ 300 300 stale _
    alert_rule_test:
      - {eval_time: 2m45s, alertname: TailwatchCrashLoop, exp_alerts: []}
      - eval_time: 3m
        alertname: TailwatchCrashLoop
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a}
            exp_annotations:
              summary: a has restarted 3 times in 15 minutes
              runbook: docs/alerts.md#tailwatchcrashloop
      - eval_time: 5m45s
        alertname: TailwatchCrashLoop
        exp_alerts:
          - exp_labels: {severity: critical, team: engineering, instance: a}
            exp_annotations:
              summary: a has restarted 5 times in 15 minutes
              runbook: docs/alerts.md#tailwatchcrashloop
      - {eval_time: 5m45s, alertname: TailwatchDown, exp_alerts: []}

  - name: A rollout and its rollback are no loop
    interval: 1m
    input_series:
      - {series: 'tailwatch_process_start_time_seconds{instance="a"}', values: 0x4 300x2 480x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: TailwatchCrashLoop, exp_alerts: []}

  - name: A closed market stays quiet, whatever is said of the feed
    interval: 1m
    input_series:
      - {series: 'tailwatch_ready{instance="a"}', values: 1x20}
      - {series: 'tailwatch_next_open_timestamp_seconds{instance="a"}', values: 99999x20}
      - {series: 'tailwatch_process_start_time_seconds{instance="a"}', values: 0+60x20}
      - {series: 'tailwatch_problem{instance="a", problem="feed_dead"}', values: 1x20}
      - {series: 'tailwatch_problem{instance="a", problem="feed_stalled"}', values: 1x20}
      - {series: 'tailwatch_problem{instance="a", problem="feed_old"}', values: 1x20}
      - {series: 'tailwatch_problem{instance="a", problem="partitions_unread"}', values: 1x20}
      - {series: 'tailwatch_feed_stalled{instance="a", topic="quotes", partition="0"}', values: 1x20}
      - {series: 'tailwatch_feed_silence_seconds{instance="a", topic="quotes", partition="0"}', values: 600x20}
      - {series: 'tailwatch_feed_delay_seconds{instance="a", topic="quotes", partition="0"}', values: 600x20}
      - {series: 'tailwatch_feed_grace_seconds{instance="a", topic="quotes", partition="0"}', values: 30x20}
      - {series: 'tailwatch_event_age_seconds{instance="a", kind="bar"}', values: 600x20}
      - {series: 'tailwatch_symbol_rejected_ratio{instance="a", symbol="A", kind="trades"}', values: 1x20}
    alert_rule_test:
      - {eval_time: 15m, alertname: TailwatchCrashLoop, exp_alerts: []}
      - {eval_time: 15m, alertname: TailwatchPartitionsUnread, exp_alerts: []}
      - {eval_time: 15m, alertname: TailwatchFeedDead, exp_alerts: []}
      - {eval_time: 15m, alertname: TailwatchFeedStalled, exp_alerts: []}
      - {eval_time: 15m, alertname: TailwatchFeedOld, exp_alerts: []}
      - {eval_time: 15m, alertname: TailwatchEventsOld, exp_alerts: []}
      - {eval_time: 15m, alertname: TailwatchFeedDelayHigh, exp_alerts: []}
      - {eval_time: 15m, alertname: TailwatchGraceHigh, exp_alerts: []}
      - {eval_time: 15m, alertname: TailwatchSymbolTicksRejected, exp_alerts: []}
