# Every receiver is examples/webhook.py, as compose.yaml runs it. Put your pager and your chat in its place.
route:
  receiver: nobody  # `info` alerts stay in Prometheus and on the dashboards.
  group_by: [alertname]  # One message for a rule, however many symbols it names.
  group_wait: 5s
  group_interval: 1m
  repeat_interval: 1h
  routes:
    - matchers: [severity = critical, team = desk]
      receiver: desk-pager
    - matchers: [severity = critical]
      receiver: engineering-pager
    - matchers: [severity = warning]
      receiver: chat
      group_wait: 30s
      group_interval: 5m
      repeat_interval: 12h

receivers:
  - name: nobody
  - name: desk-pager
    webhook_configs:
      - url: http://webhook:9095/desk
        send_resolved: false  # A breach is an event. It expires, and nothing has been mended.
  - name: engineering-pager
    webhook_configs:
      - url: http://webhook:9095/engineering
  - name: chat
    webhook_configs:
      - url: http://webhook:9095/chat

# A cause holds back its symptoms.
inhibit_rules:
  - source_matchers: ['alertname =~ "Tailwatch(SellOff|Rally)"']
    target_matchers:
      - alertname =~ "Tailwatch(BroadBreaches|BreachCluster|RiskJump|SpreadBlowOut)"
  - source_matchers: ['alertname =~ "Tailwatch(ExtremeLoss|BreachCluster)"']
    target_matchers: [alertname = TailwatchRiskJump]
    equal: [symbol]
  - source_matchers: [alertname = TailwatchCrashLoop]
    target_matchers:
      - alertname =~ "Tailwatch(Down|Stalled|NotLive|Lag|CheckpointOld|PartitionsUnread|EventsOld)"
    equal: [instance]
  - source_matchers: ['alertname =~ "Tailwatch(Down|Stalled)"']
    target_matchers: ['alertname =~ "Tailwatch(NotLive|Lag|CheckpointOld)"']
    equal: [instance]
  - source_matchers: [alertname = TailwatchLag]
    target_matchers: [alertname = TailwatchNotLive]
    equal: [instance]
  - source_matchers: [alertname = TailwatchCheckpointsFailing]
    target_matchers: [alertname = TailwatchCheckpointOld]
    equal: [instance]
  - source_matchers: [alertname = TailwatchRegistryDown]
    target_matchers: ['alertname =~ "Tailwatch(NotLive|Lag|CheckpointOld)"']
    equal: [instance]
  - source_matchers: [alertname = TailwatchRegistryDown]
    target_matchers: ['alertname =~ "Tailwatch(FeedSilent|NoSymbols|FeedStale|SymbolStale)"']
  - source_matchers: [alertname = TailwatchPartitionsUnread]
    target_matchers: ['alertname =~ "Tailwatch(FeedDead|FeedStalled|NotLive)"']
    equal: [instance]
  - source_matchers: ['alertname =~ "Tailwatch(FeedDead|FeedStalled|FeedOld)"']
    target_matchers: ['alertname =~ "Tailwatch(EventsOld|FeedDelayHigh|GraceHigh)"']
    equal: [instance]
  - source_matchers: [alertname = TailwatchFeedDelayHigh]
    target_matchers: [alertname = TailwatchGraceHigh]
    equal: [instance]
  - source_matchers: ['alertname =~ "Tailwatch(FeedDead|FeedStalled|PartitionsUnread)"']
    target_matchers: ['alertname =~ "Tailwatch(FeedSilent|NoSymbols)"']
  - source_matchers:
      - alertname =~ "Tailwatch(FeedDead|FeedStalled|FeedOld|EventsOld|FeedSilent|PartitionsUnread|TicksRejected)"
    target_matchers: ['alertname =~ "Tailwatch(FeedStale|SymbolStale)"']
  - source_matchers: [alertname = TailwatchTicksRejected]
    target_matchers: [alertname = TailwatchSymbolTicksRejected]
  - source_matchers: [alertname = TailwatchSymbolTicksRejected]
    target_matchers: [alertname = TailwatchSymbolStale]
    equal: [symbol]
  - source_matchers: [alertname = TailwatchFeedStale]
    target_matchers: [alertname = TailwatchSymbolStale]
