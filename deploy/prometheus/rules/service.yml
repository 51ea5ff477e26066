# How the feed and the monitor are doing. Only `critical` pages, and never while every market is closed.
groups:
  - name: tailwatch-service
    rules:
      # An instance that is not live may not yet hold the symbols whose hours count.
      - record: tailwatch:next_open
        expr: min(tailwatch_next_open_timestamp_seconds and tailwatch_ready == 1)

      # This outlives the monitor, and ends half an hour before the open. Hours that are not known count as open.
      - record: tailwatch:closed
        expr: last_over_time(tailwatch:next_open[10d]) > time() + 1800

      - record: tailwatch:open_symbols
        expr: sum(tailwatch_market_open and on (instance) tailwatch_ready == 1) or vector(0)

      - record: tailwatch:down
        expr: up{job="tailwatch"} == 0 or absent(up{job="tailwatch"})

      - alert: TailwatchDown
        expr: tailwatch:down unless on () tailwatch:closed
        for: 2m
        labels: {severity: critical, team: engineering}
        annotations:
          summary: >-
            Tailwatch does not answer{{ with $labels.instance }} at {{ . }}{{ end }}
          runbook: docs/alerts.md#tailwatchdown

      - alert: TailwatchDownOutOfHours
        expr: tailwatch:down and on () tailwatch:closed
        for: 10m
        labels: {severity: warning, team: engineering}
        annotations:
          summary: >-
            Tailwatch does not answer{{ with $labels.instance }} at {{ . }}{{ end }}, and the market is closed
          runbook: docs/alerts.md#tailwatchdownoutofhours

      # Each short life ends the wait of TailwatchDown, and each death that of TailwatchNotLive.
      - alert: TailwatchCrashLoop
        expr: changes(tailwatch_process_start_time_seconds[15m]) >= 3 unless on () tailwatch:closed
        labels: {severity: critical, team: engineering}
        annotations:
          summary: >-
            {{ $labels.instance }} has restarted {{ $value }} times in 15 minutes
          runbook: docs/alerts.md#tailwatchcrashloop

      - alert: TailwatchStalled
        expr: tailwatch_progress_age_seconds and tailwatch_healthy == 0 unless on () tailwatch:closed
        for: 1m
        labels: {severity: critical, team: engineering}
        annotations:
          summary: >-
            {{ $labels.instance }} has made no progress for {{ $value | humanizeDuration }}
          runbook: docs/alerts.md#tailwatchstalled

      - alert: TailwatchNotLive
        expr: avg_over_time(tailwatch_ready[5m]) < 0.5 unless on () tailwatch:closed
        for: 10m
        labels: {severity: critical, team: engineering}
        annotations:
          summary: >-
            {{ $labels.instance }} is mostly not live, so its breaches page nobody
          runbook: docs/alerts.md#tailwatchnotlive

      - alert: TailwatchLag
        expr: tailwatch_consumer_lag_seconds > 30 unless on () tailwatch:closed
        for: 5m
        labels: {severity: critical, team: engineering}
        annotations:
          summary: >-
            {{ $labels.instance }} is {{ $value | humanizeDuration }} behind its feed
          runbook: docs/alerts.md#tailwatchlag

      - alert: TailwatchPartitionsUnread
        expr: max by (instance) (tailwatch_problem{problem="partitions_unread"}) == 1 unless on () tailwatch:closed
        for: 1m
        labels: {severity: critical, team: engineering}
        annotations:
          summary: >-
            {{ $labels.instance }} has found partitions that nobody reads
          runbook: docs/alerts.md#tailwatchpartitionsunread

      - alert: TailwatchRegistryDown
        expr: max by (instance) (tailwatch_problem{problem="registry"}) == 1 unless on () tailwatch:closed
        for: 1m
        labels: {severity: critical, team: engineering}
        annotations:
          summary: >-
            {{ $labels.instance }} has paused its reading, for want of the schema registry
          runbook: docs/alerts.md#tailwatchregistrydown

      # An instance that cannot read says nothing of its feed.
      - record: tailwatch:cut_off
        expr: max by (instance) (tailwatch_problem{problem=~"broker|exchange|registry"} == 1 or tailwatch_healthy == 0)

      # One silence can be both dead and stalled, in either order. The alert that fires first keeps it.
      - alert: TailwatchFeedDead
        expr: |
          max by (instance) (tailwatch_problem{problem="feed_dead"}) == 1
          unless on (instance) (tailwatch:cut_off or ALERTS{alertname="TailwatchFeedStalled", alertstate="firing"})
          unless on () tailwatch:closed
        for: 30s
        labels: {severity: critical, team: engineering}
        annotations:
          summary: >-
            The market is open, and no ticks reach {{ $labels.instance }}
          runbook: docs/alerts.md#tailwatchfeeddead

      - alert: TailwatchFeedStalled
        expr: |
          max by (instance, topic) (tailwatch_feed_silence_seconds and tailwatch_feed_stalled == 1)
          and on (instance) tailwatch_problem{problem="feed_stalled"} == 1
          unless on (instance) (tailwatch:cut_off or ALERTS{alertname="TailwatchFeedDead", alertstate="firing"})
          unless on () tailwatch:closed
        for: 30s
        labels: {severity: critical, team: engineering}
        annotations:
          summary: >-
            {{ $labels.topic }} has been silent for {{ $value | humanizeDuration }} at {{ $labels.instance }}
          runbook: docs/alerts.md#tailwatchfeedstalled

      # On these instances, whatever is old came late, and did not wait for the monitor.
      - record: tailwatch:keeping_up
        expr: max by (instance) (tailwatch_ready == 1 unless tailwatch_consumer_lag_seconds > 30)

      - alert: TailwatchFeedOld
        expr: |
          max by (instance) (tailwatch_problem{problem="feed_old"}) == 1
          and tailwatch:keeping_up
          unless on () tailwatch:closed
        for: 2m
        labels: {severity: critical, team: engineering}
        annotations:
          summary: >-
            The feed of {{ $labels.instance }} is steadily old, so its breaches page nobody
          runbook: docs/alerts.md#tailwatchfeedold

      # A bar's age has a sample for only 30 seconds, so it is held until the next. The wait outlasts one late bar.
      - alert: TailwatchEventsOld
        expr: |
          max by (instance) (last_over_time(tailwatch_event_age_seconds{kind=~"bar|spread"}[5m])) > 60
          and tailwatch:keeping_up
          unless on () tailwatch:closed
        for: 6m
        labels: {severity: critical, team: engineering}
        annotations:
          summary: >-
            {{ $labels.instance }} sends events that are {{ $value | humanizeDuration }} old
          runbook: docs/alerts.md#tailwatcheventsold

      - alert: TailwatchFeedDelayHigh
        expr: |
          max by (instance, topic) (tailwatch_feed_delay_seconds) > 10
          and on (instance) tailwatch:keeping_up
          unless on () tailwatch:closed
        for: 10m
        labels: {severity: warning, team: engineering}
        annotations:
          summary: >-
            Ticks on {{ $labels.topic }} reach {{ $labels.instance }} {{ $value | humanizeDuration }} after their stamps
          runbook: docs/alerts.md#tailwatchfeeddelayhigh

      - alert: TailwatchGraceHigh
        expr: |
          max by (instance) (tailwatch_feed_grace_seconds) > 5
          and tailwatch:keeping_up
          unless on () tailwatch:closed
        for: 10m
        labels: {severity: warning, team: engineering}
        annotations:
          summary: >-
            {{ $labels.instance }} holds its bars and samples for {{ $value | humanizeDuration }} to wait for ticks
          runbook: docs/alerts.md#tailwatchgracehigh

      - alert: TailwatchFeedSilent
        expr: |
          sum(increase(tailwatch_ticks_accepted_total[5m])) == 0
          and min_over_time(tailwatch:open_symbols[5m]) > 0
          and tailwatch:open_symbols offset 5m > 0
        labels: {severity: critical, team: engineering}
        annotations:
          summary: >-
            No tick has been accepted in five minutes of trading hours
          runbook: docs/alerts.md#tailwatchfeedsilent

      - record: tailwatch:stale
        expr: |
          max by (symbol) (
            tailwatch_forecast_status{status="stale"}
            and ignoring (status) tailwatch_market_open == 1
            and on (instance) tailwatch_ready == 1
          )

      # The wait lets a symbol that was stale at yesterday's close finish today's first bar.
      - alert: TailwatchFeedStale
        expr: count(tailwatch:stale) > tailwatch:open_symbols / 2
        for: 6m
        labels: {severity: critical, team: engineering}
        annotations:
          summary: >-
            {{ $value }} symbols, most of those trading, have no current forecast
          runbook: docs/alerts.md#tailwatchfeedstale

      - alert: TailwatchSymbolStale
        expr: tailwatch:stale
        for: 10m
        labels: {severity: warning, team: engineering}
        annotations:
          summary: >-
            {{ $labels.symbol }} has no current forecast in trading hours
          runbook: docs/alerts.md#tailwatchsymbolstale

      - alert: TailwatchNoSymbols
        expr: sum(tailwatch_symbols) == 0
        for: 15m
        labels: {severity: warning, team: engineering}
        annotations:
          summary: >-
            Tailwatch is running, but has seen no symbol
          runbook: docs/alerts.md#tailwatchnosymbols

      # Ticks from other exchanges or hours are turned away by choice.
      - record: tailwatch:rejected_ticks:rate5m
        expr: sum without (reason) (rate(tailwatch_ticks_rejected_total{reason!~"other_exchange|snapshot|outside_hours"}[5m]))

      - alert: TailwatchTicksRejected
        expr: |
          tailwatch:rejected_ticks:rate5m / (tailwatch:rejected_ticks:rate5m + rate(tailwatch_ticks_accepted_total[5m])) > 0.1
          and tailwatch_ready == 1
          unless on () tailwatch:closed
        for: 5m
        labels: {severity: critical, team: engineering}
        annotations:
          summary: >-
            {{ $labels.instance }} is rejecting {{ $value | humanizePercentage }} of its ticks
          runbook: docs/alerts.md#tailwatchticksrejected

      # The wait lets TailwatchTicksRejected come first, where the fault is wider.
      - alert: TailwatchSymbolTicksRejected
        expr: max by (symbol, kind) (tailwatch_symbol_rejected_ratio) > 0.5 unless on () tailwatch:closed
        for: 7m
        labels: {severity: warning, team: engineering}
        annotations:
          summary: >-
            {{ $labels.symbol }} is losing {{ $value | humanizePercentage }} of its {{ $labels.kind }}
          runbook: docs/alerts.md#tailwatchsymbolticksrejected

      - alert: TailwatchRefitsFailing
        expr: count by (family, model) (tailwatch_fit_failed)
        for: 5m
        labels: {severity: warning, team: engineering}
        annotations:
          summary: >-
            The last {{ $labels.family }} refit of {{ $labels.model }} failed for {{ $value }} symbol(s)
          runbook: docs/alerts.md#tailwatchrefitsfailing

      - alert: TailwatchCheckpointsFailing
        expr: increase(tailwatch_incidents_total{incident="checkpoint_failed"}[10m]) > 0
        labels: {severity: warning, team: engineering}
        annotations:
          summary: >-
            {{ $labels.instance }} has failed to write a checkpoint
          runbook: docs/alerts.md#tailwatchcheckpointsfailing

      - alert: TailwatchCheckpointOld
        expr: max without (shard) (tailwatch_checkpoint_age_seconds) > 600
        for: 1m
        labels: {severity: warning, team: engineering}
        annotations:
          summary: >-
            {{ $labels.instance }} has a shard with no checkpoint for {{ $value | humanizeDuration }}
          runbook: docs/alerts.md#tailwatchcheckpointold

      # These mostly happen at the start, ahead of the first scrape.
      - alert: TailwatchDataLost
        expr: |
          increase(tailwatch_incidents_total{incident=~"offsets_lost|checkpoint_damaged"}[30m]) > 0
          or (
            tailwatch_incidents_total{incident=~"offsets_lost|checkpoint_damaged"} > 0
            and ignoring (incident) time() - tailwatch_process_start_time_seconds < 1800
          )
        labels: {severity: warning, team: engineering}
        annotations:
          summary: >-
            {{ $labels.instance }} could not resume where it left off: {{ $labels.incident }}
          runbook: docs/alerts.md#tailwatchdatalost

      - alert: TailwatchSymbolDuplicated
        expr: count by (symbol) (tailwatch_market_open) > 1
        for: 5m
        labels: {severity: warning, team: engineering}
        annotations:
          summary: >-
            {{ $labels.symbol }} is on {{ $value }} instances, each with only part of its ticks
          runbook: docs/alerts.md#tailwatchsymbolduplicated

  # For `tailwatch feed` and `tailwatch run --feed`. These name the cause, and the monitor's own alerts page.
  - name: tailwatch-exchange
    rules:
      - alert: TailwatchExchangeDown
        expr: |
          max by (instance) (
            up{job="tailwatch-feed"} == 0
            or tailwatch_exchange_connected == 0
            or tailwatch_exchange_ready == 0
            or tailwatch_exchange_silence_seconds > 10
          )
        for: 1m
        labels: {severity: warning, team: engineering}
        annotations:
          summary: >-
            No ticks are coming from the exchange through {{ $labels.instance }}
          runbook: docs/alerts.md#tailwatchexchangedown

      - alert: TailwatchExchangeFlapping
        expr: increase(tailwatch_exchange_reconnections_total[15m]) > 10 and tailwatch_exchange_connected == 1
        labels: {severity: warning, team: engineering}
        annotations:
          summary: >-
            {{ $labels.instance }} keeps losing its connection to {{ $labels.exchange }}
          runbook: docs/alerts.md#tailwatchexchangeflapping

      # The gap of a restart is found ahead of the first scrape.
      - alert: TailwatchExchangeGap
        expr: |
          max by (instance, exchange) (
            increase(tailwatch_exchange_gaps_total{outcome="unfilled"}[30m]) > 0
            or (tailwatch_exchange_gaps_total{outcome="unfilled"} > 0 unless tailwatch_exchange_gaps_total offset 30m)
          )
        labels: {severity: warning, team: engineering}
        annotations:
          summary: >-
            {{ $labels.instance }} could not fetch trades that it missed on {{ $labels.exchange }}
          runbook: docs/alerts.md#tailwatchexchangegap
