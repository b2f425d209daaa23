# promtool test rules ops/prometheus/rules_test.yml
# Each alert is silent at first, then fires for the series at fault and for no other.
rule_files: [recording.yml, alerts.yml]
evaluation_interval: 15s
group_eval_order: [slotwise-recording, slotwise-alerts]

tests:
  - name: one reporter that is left is enough to tell of unanswered queries
    interval: 15s
    input_series:
      - series: 'slotwise_market_unanswered_seconds{job="a", instance="1"}'
        values: 0x3 15 30 45
      - series: 'slotwise_market_unanswered_seconds{job="a", instance="2"}'
        values: 0x3 stale
      - series: 'slotwise_market_unanswered_seconds{job="b", instance="3"}'
        values: 0 2 0 4 0 2 0
    alert_rule_test:
      - { alertname: SlotwiseQueriesUnanswered, eval_time: 1m }
      - alertname: SlotwiseQueriesUnanswered
        eval_time: 1m15s
        exp_alerts:
          - exp_labels: { job: a, severity: critical }
            exp_annotations:
              summary: "a: queries have come in for 30s, and no allocation has gone out"

  - name: a rebalance is let pass, and a missing learner is no emergency
    interval: 15s
    input_series:
      - series: 'slotwise_market_unowned_partitions{job="a", role="solver"}'
        values: 0x3 2x30
      - series: 'slotwise_market_unowned_partitions{job="a", role="shard"}'
        values: 0x4 0 4 0x30
      - series: 'slotwise_market_unowned_partitions{job="a", role="learner"}'
        values: 1x35
    alert_rule_test:
      - { alertname: SlotwisePartitionUnowned, eval_time: 1m15s }
      - alertname: SlotwisePartitionUnowned
        eval_time: 1m30s
        exp_alerts:
          - exp_labels: { job: a, role: solver, severity: critical }
            exp_annotations:
              summary: "a: no solver owns 2 of that role's partitions"
      - { alertname: SlotwiseLearnerGone, eval_time: 4m }
      - alertname: SlotwiseLearnerGone
        eval_time: 6m
        exp_alerts:
          - exp_labels: { job: a, role: learner, severity: warning }
            exp_annotations:
              summary: "a: no learner is running"

  - name: Kafka is named once for a market, and not for a worker that has just started
    interval: 15s
    input_series:
      - series: 'slotwise_kafka_up{job="a", instance="1"}'
        values: 1x3 0x9
      - series: 'slotwise_kafka_up{job="a", instance="2"}'
        values: 1x3 0x9
      - series: 'slotwise_kafka_up{job="b", instance="3"}'
        values: _x5 0 1x9
    alert_rule_test:
      - { alertname: SlotwiseKafkaUnreachable, eval_time: 1m }
      - alertname: SlotwiseKafkaUnreachable
        eval_time: 1m15s
        exp_alerts:
          - exp_labels: { job: a, severity: critical }
            exp_annotations:
              summary: "a: Kafka does not answer 2 of the workers and servers"

  - name: the last worker or server is missed, but not one of several, nor one that never was
    interval: 15s
    input_series:
      - series: 'slotwise_build_info{job="a", instance="1"}'
        values: 1x3 stale
      - series: 'slotwise_http_ready{job="a", instance="2"}'
        values: 1x130
      - series: 'slotwise_build_info{job="b", instance="3"}'
        values: 1x3 stale
      - series: 'slotwise_build_info{job="b", instance="4"}'
        values: 1x130
      - series: 'slotwise_http_ready{job="c", instance="5"}'
        values: 1x3 stale
    alert_rule_test:
      - { alertname: SlotwiseTargetsGone, eval_time: 1m15s }
      - alertname: SlotwiseTargetsGone
        eval_time: 30m
        exp_alerts:
          - exp_labels: { job: a, kind: worker, severity: critical }
            exp_annotations:
              summary: "a: no worker is left"
          - exp_labels: { job: c, kind: server, severity: critical }
            exp_annotations:
              summary: "c: no server is left"

  - name: rules with nothing to watch say so
    interval: 15s
    input_series:
      - series: 'up{job="slotwise", instance="1"}'
        values: 1x7 stale
      - series: 'up{job="node", instance="2"}'
        values: 1x20
    alert_rule_test:
      - { alertname: SlotwiseNothingScraped, eval_time: 2m30s }
      - alertname: SlotwiseNothingScraped
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: "no job whose name starts with slotwise has a target"

  - name: callers' errors count by route, without their own mistakes and the probes
    interval: 15s
    input_series:
      - series: 'slotwise_http_responses_total{job="a", route="/v1/auctions", status="200"}'
        values: 0+90x30
      - series: 'slotwise_http_responses_total{job="a", route="/v1/auctions", status="503"}'
        values: 0+6x30
      - series: 'slotwise_http_responses_total{job="a", route="/v1/auctions", status="429"}'
        values: 0+4x30
      - series: 'slotwise_http_responses_total{job="a", route="/v1/events", status="400"}'
        values: 0+9000x30
      - series: 'slotwise_http_responses_total{job="a", route="/readyz", status="503"}'
        values: 0+3x30
    alert_rule_test:
      - { alertname: SlotwiseServerErrors, eval_time: 1m }
      - alertname: SlotwiseServerErrors
        eval_time: 4m
        exp_alerts:
          - exp_labels: { job: a, route: /v1/auctions, severity: critical }
            exp_annotations:
              summary: "a: 10% of the requests to /v1/auctions fail"

  - name: a server is slow, or not ready
    interval: 15s
    input_series:
      - series: 'slotwise_http_auction_seconds_bucket{job="a", le="0.1"}'
        values: 0+90x30
      - series: 'slotwise_http_auction_seconds_bucket{job="a", le="0.6"}'
        values: 0+100x30
      - series: 'slotwise_http_auction_seconds_bucket{job="a", le="+Inf"}'
        values: 0+100x30
      - series: 'slotwise_http_ready{job="a", instance="1"}'
        values: 1x3 0x27
      - series: 'slotwise_http_ready{job="a", instance="2"}'
        values: 1x4 0 1x25
    alert_rule_test:
      - { alertname: SlotwiseServerSlow, eval_time: 4m }
      - alertname: SlotwiseServerSlow
        eval_time: 7m
        exp_alerts:
          - exp_labels: { job: a, severity: warning }
            exp_annotations:
              summary: "a: p99 auction latency over HTTP is 550ms"
      - { alertname: SlotwiseServerNotReady, eval_time: 1m15s }
      - alertname: SlotwiseServerNotReady
        eval_time: 1m30s
        exp_alerts:
          - exp_labels: { job: a, instance: "1", severity: critical }
            exp_annotations:
              summary: "1: the server is not ready"

  - name: a task fails for good or again and again, in a server or in a worker
    interval: 15s
    input_series:
      - series: 'slotwise_http_task_failing{instance="1", task="snapshot"}'
        values: 0x3 1x60
      - series: 'slotwise_task_failing{instance="2", task="watch"}'
        values: 0x3 1x60
      - series: 'slotwise_http_task_failing{instance="1", task="link"}'
        values: 0x5 1 0x60
      - series: 'slotwise_http_task_failures_total{instance="1", task="link"}'
        values: 0x5 1x60
      - series: 'slotwise_http_task_failures_total{instance="3", task="link"}'
        values: 0x19 2x9 4x9 6x30
      - series: 'slotwise_task_failures_total{instance="4", task="watch"}'
        values: 0x19 5x50
    alert_rule_test:
      - { alertname: SlotwiseTaskFailing, eval_time: 1m45s }
      - alertname: SlotwiseTaskFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: { instance: "1", task: snapshot, severity: critical }
            exp_annotations:
              summary: "1: the snapshot task fails at every try"
          - exp_labels: { instance: "2", task: watch, severity: critical }
            exp_annotations:
              summary: "2: the watch task fails at every try"
      - { alertname: SlotwiseTaskUnsteady, eval_time: 4m }
      - alertname: SlotwiseTaskUnsteady
        eval_time: 15m
        exp_alerts:
          - exp_labels: { instance: "3", task: link, severity: warning }
            exp_annotations:
              summary: "3: the link task has failed several times in 15 minutes"
          - exp_labels: { instance: "4", task: watch, severity: warning }
            exp_annotations:
              summary: "4: the watch task has failed several times in 15 minutes"

  - name: a clock leaps either way, under a server or a worker
    interval: 15s
    input_series:
      - series: 'slotwise_http_clock_leap_seconds{instance="1"}'
        values: 0x3 -7200x9
      - series: 'slotwise_http_clock_leap_seconds{instance="2"}'
        values: 0x13
      - series: 'slotwise_clock_leap_seconds{instance="3"}'
        values: 0x3 86400x9
      - series: 'slotwise_future_records_total{instance="4"}'
        values: 0x3 1x9
    alert_rule_test:
      - { alertname: SlotwiseRecordsFromTheFuture, eval_time: 45s }
      - alertname: SlotwiseRecordsFromTheFuture
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: "4", severity: warning }
            exp_annotations:
              summary: "4: a broker's clock is over an hour ahead of this router's"
      - { alertname: SlotwiseClockLeap, eval_time: 45s }
      - alertname: SlotwiseClockLeap
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: "1", severity: critical }
            exp_annotations:
              summary: "1: a clock has leapt by over an hour"
          - exp_labels: { instance: "3", severity: critical }
            exp_annotations:
              summary: "3: a clock has leapt by over an hour"

  - name: the option in which routers differ is named, and a rolling restart is let pass
    interval: 15s
    input_series:
      - series: 'slotwise_router_option{job="a", instance="1", option="--floor", value="0"}'
        values: 1x20
      - series: 'slotwise_router_option{job="a", instance="2", option="--floor", value="0.5"}'
        values: 1x20
      - series: 'slotwise_router_option{job="a", instance="1", option="--slots", value="4"}'
        values: 1x20
      - series: 'slotwise_router_option{job="a", instance="2", option="--slots", value="4"}'
        values: 1x20
      - series: 'slotwise_router_option{job="b", instance="3", option="--slots", value="2"}'
        values: 1x8 stale
      - series: 'slotwise_router_option{job="b", instance="4", option="--slots", value="3"}'
        values: _x6 1x14
    alert_rule_test:
      - { alertname: SlotwiseRouterOptionsDiffer, eval_time: 45s }
      - alertname: SlotwiseRouterOptionsDiffer
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: a, option: "--floor", severity: warning }
            exp_annotations:
              summary: "a: routers differ in --floor"

  - name: lag goes by Kafka's account, once however many report it
    interval: 15s
    input_series:
      - series: 'slotwise_market_lag_records{job="a", instance="1", role="router", topic="queries"}'
        values: 7055x30
      - series: 'slotwise_market_lag_records{job="a", instance="2", role="router", topic="queries"}'
        values: 7055x30
      - series: 'slotwise_consumer_lag_records{job="a", instance="2", role="router", topic="queries"}'
        values: 0x30
    alert_rule_test:
      - { alertname: SlotwiseLagHigh, eval_time: 4m }
      - alertname: SlotwiseLagHigh
        eval_time: 7m
        exp_alerts:
          - exp_labels: { job: a, role: router, topic: queries, severity: warning }
            exp_annotations:
              summary: "a: the router is 7055 records behind on queries"

  - name: a folder's market is ahead of its host, or damaged
    interval: 15s
    input_series:
      - series: 'slotwise_http_market_ahead_seconds{instance="1"}'
        values: 5x3 7200x4
      - series: 'slotwise_http_damaged_reads_total{instance="1"}'
        values: 0x3 1x4
    alert_rule_test:
      - { alertname: SlotwiseMarketAhead, eval_time: 45s }
      - { alertname: SlotwiseFolderDamaged, eval_time: 45s }
      - alertname: SlotwiseMarketAhead
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: "1", severity: critical }
            exp_annotations:
              summary: "1: the market's time is 2h 0m 0s ahead of the host's"
      - alertname: SlotwiseFolderDamaged
        eval_time: 1m
        exp_alerts:
          - exp_labels: { instance: "1", severity: critical }
            exp_annotations:
              summary: "1: stored charges are damaged"

  - name: the history falls behind, or keeps a gap; one that closes is let pass
    interval: 15s
    input_series:
      - series: 'slotwise_market_history_lag_seconds{job="a"}'
        values: 0+15x70
      - series: 'slotwise_history_missing_entries{job="a"}'
        values: 0x3 7x66
      - series: 'slotwise_history_missing_entries{job="b"}'
        values: 0x3 7x8 0x58
    alert_rule_test:
      - { alertname: SlotwiseHistoryBehind, eval_time: 3m }
      - alertname: SlotwiseHistoryBehind
        eval_time: 4m
        exp_alerts:
          - exp_labels: { job: a, severity: warning }
            exp_annotations:
              summary: "a: the history is 4m 0s behind"
      - { alertname: SlotwiseHistoryIncomplete, eval_time: 15m }
      - alertname: SlotwiseHistoryIncomplete
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: a, severity: critical }
            exp_annotations:
              summary: "a: 7 entries never reached the history"

  - name: one slow auction in ten is too many, and an idle market has no latency
    interval: 15s
    input_series:
      - series: 'slotwise_auction_latency_seconds_bucket{job="slow", le="0.1"}'
        values: 0+90x60
      - series: 'slotwise_auction_latency_seconds_bucket{job="slow", le="0.6"}'
        values: 0+100x60
      - series: 'slotwise_auction_latency_seconds_bucket{job="slow", le="+Inf"}'
        values: 0+100x60
      - series: 'slotwise_auction_latency_seconds_bucket{job="fast", le="0.1"}'
        values: 0+100x60
      - series: 'slotwise_auction_latency_seconds_bucket{job="fast", le="+Inf"}'
        values: 0+100x60
      - series: 'slotwise_auction_latency_seconds_bucket{job="idle", le="0.1"}'
        values: 7x60
      - series: 'slotwise_auction_latency_seconds_bucket{job="idle", le="+Inf"}'
        values: 7x60
    alert_rule_test:
      - { alertname: SlotwiseLatencyHigh, eval_time: 4m }
      - alertname: SlotwiseLatencyHigh
        eval_time: 7m
        exp_alerts:
          - exp_labels: { job: slow, severity: warning }
            exp_annotations:
              summary: "slow: p99 auction latency is 550ms"

  - name: lag adds up over workers, and a burst that drains is let pass
    interval: 15s
    input_series:
      - series: 'slotwise_consumer_lag_records{job="a", instance="1", role="shard", topic="shard-inbox"}'
        values: 3000x60
      - series: 'slotwise_consumer_lag_records{job="a", instance="2", role="shard", topic="shard-inbox"}'
        values: 3000x60
      - series: 'slotwise_consumer_lag_records{job="a", instance="3", role="router", topic="queries"}'
        values: 90000x12 0x48
    alert_rule_test:
      - { alertname: SlotwiseLagHigh, eval_time: 4m }
      - alertname: SlotwiseLagHigh
        eval_time: 7m
        exp_alerts:
          - exp_labels: { job: a, role: shard, topic: shard-inbox, severity: warning }
            exp_annotations:
              summary: "a: the shard is 6000 records behind on shard-inbox"

  - name: incomplete allocations count as a share
    interval: 15s
    input_series:
      - series: 'slotwise_auctions_total{job="a"}'
        values: 0+1500x60
      - series: 'slotwise_incomplete_allocations_total{job="a"}'
        values: 0+75x60
      - series: 'slotwise_auctions_total{job="b"}'
        values: 0+15000x60
      - series: 'slotwise_incomplete_allocations_total{job="b"}'
        values: 0+75x60
    alert_rule_test:
      - { alertname: SlotwiseAllocationsIncomplete, eval_time: 1m }
      - alertname: SlotwiseAllocationsIncomplete
        eval_time: 4m
        exp_alerts:
          - exp_labels: { job: a, severity: critical }
            exp_annotations:
              summary: "a: 5% of allocations are incomplete"

  - name: rejects are told apart by code
    interval: 15s
    input_series:
      - series: 'slotwise_rejects_total{job="a", code="malformed"}'
        values: 0+45x60
      - series: 'slotwise_rejects_total{job="a", code="unknown_field"}'
        values: 0+1x60
    alert_rule_test:
      - { alertname: SlotwiseRejectsHigh, eval_time: 9m }
      - alertname: SlotwiseRejectsHigh
        eval_time: 12m
        exp_alerts:
          - exp_labels: { job: a, code: malformed, severity: warning }
            exp_annotations:
              summary: "a: 3 messages a second are rejected as malformed"

  - name: an idle agent is not a stalled one
    interval: 15s
    input_series:
      - series: 'slotwise_stalled_seconds{job="a", instance="1", role="solver"}'
        values: 0+15x60
      - series: 'slotwise_stalled_seconds{job="a", instance="2", role="solver"}'
        values: 0x60
    alert_rule_test:
      - { alertname: SlotwiseAgentStalled, eval_time: 1m }
      - alertname: SlotwiseAgentStalled
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: a, instance: "1", role: solver, severity: critical }
            exp_annotations:
              summary: "1: the solver has input and makes no progress"

  - name: snapshots have stopped on one worker
    interval: 15s
    input_series:
      - series: 'slotwise_snapshot_age_seconds{job="a", instance="1", role="shard"}'
        values: 1800+15x60
      - series: 'slotwise_snapshot_age_seconds{job="a", instance="2", role="shard"}'
        values: 0+15x20 0+15x20 0+15x20
    alert_rule_test:
      - { alertname: SlotwiseSnapshotOld, eval_time: 4m }
      - alertname: SlotwiseSnapshotOld
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: a, instance: "1", role: shard, severity: warning }
            exp_annotations:
              summary: "1: no shard snapshot covers the last 40m 0s"

  - name: input that expired before the first scrape counts too
    interval: 15s
    input_series:
      - series: 'slotwise_input_expired_total{job="a", instance="1"}'
        values: _x8 12x20
      - series: 'slotwise_input_expired_total{job="a", instance="2"}'
        values: 0x60
    alert_rule_test:
      - { alertname: SlotwiseInputExpired, eval_time: 1m }
      - alertname: SlotwiseInputExpired
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: a, instance: "1", severity: critical }
            exp_annotations:
              summary: "a: retention deleted 12 messages before the router read them"

  - name: an input topic is made again
    interval: 15s
    input_series:
      - series: 'slotwise_input_recreated_total{job="a", instance="1"}'
        values: 0x8 1x20
    alert_rule_test:
      - { alertname: SlotwiseInputRecreated, eval_time: 1m }
      - alertname: SlotwiseInputRecreated
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: a, instance: "1", severity: critical }
            exp_annotations:
              summary: "a: an input topic was deleted and made again"

  - name: a transaction stays open, while brief ones come and go
    interval: 15s
    input_series:
      - series: 'slotwise_input_held_seconds{job="a", instance="1", topic="events"}'
        values: 0+15x20
      - series: 'slotwise_input_held_seconds{job="a", instance="1", topic="queries"}'
        values: 0 2 0 1 0 3x15
    alert_rule_test:
      - { alertname: SlotwiseInputHeld, eval_time: 30s }
      - alertname: SlotwiseInputHeld
        eval_time: 1m
        exp_alerts:
          - exp_labels: { job: a, instance: "1", topic: events, severity: critical }
            exp_annotations:
              summary: "a: an open transaction has held up events for 1m 0s"

  - name: a trim fails after every snapshot on one worker, and just once on another
    interval: 15s
    input_series:
      - series: 'slotwise_trim_failures_total{job="a", instance="1", role="shard"}'
        values: 0x19 1x19 2x19 3x19 4x19 5x19
      - series: 'slotwise_trim_failures_total{job="a", instance="2", role="shard"}'
        values: 0x19 1x100
    alert_rule_test:
      - { alertname: SlotwiseTrimsFailing, eval_time: 19m }
      - alertname: SlotwiseTrimsFailing
        eval_time: 26m
        exp_alerts:
          - exp_labels: { job: a, instance: "1", role: shard, severity: warning }
            exp_annotations:
              summary: "1: the shard cannot trim its topics"

  - name: programs sit out for good in one market, and during a burst in another
    interval: 15s
    input_series:
      - series: 'slotwise_programs_sat_out_total{job="a"}'
        values: 0+30x80
      - series: 'slotwise_programs_sat_out_total{job="b"}'
        values: 0 300x80
    alert_rule_test:
      - { alertname: SlotwiseProgramsSittingOut, eval_time: 10m }
      - alertname: SlotwiseProgramsSittingOut
        eval_time: 17m
        exp_alerts:
          - exp_labels: { job: a, severity: warning }
            exp_annotations:
              summary: "a: advertisers miss auctions, as their programs use up their allowance"

  - name: one copy is dead, as two routers see it, and another only restarts
    interval: 15s
    input_series:
      - series: 'slotwise_replica_lag_seconds{job="a", instance="1", shard="0", replica="1"}'
        values: 0+15x20
      - series: 'slotwise_replica_lag_seconds{job="a", instance="2", shard="0", replica="1"}'
        values: 0+14x20
      - series: 'slotwise_replica_lag_seconds{job="a", instance="1", shard="1", replica="0"}'
        values: 0+15x4 0x16
    alert_rule_test:
      - { alertname: SlotwiseReplicaBehind, eval_time: 2m }
      - alertname: SlotwiseReplicaBehind
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: a, shard: "0", replica: "1", severity: warning }
            exp_annotations:
              summary: "a: replica 1 of shard 0 is 3m 0s behind"

  - name: a slow copy gets few of the queries, which in a quiet market means nothing
    interval: 15s
    input_series:
      - series: 'slotwise_replica_queries_total{job="a", shard="0", replica="0"}'
        values: 0+900x60
      - series: 'slotwise_replica_queries_total{job="a", shard="0", replica="1"}'
        values: 0+100x60
      - series: 'slotwise_replica_queries_total{job="quiet", shard="0", replica="0"}'
        values: 0+1x60
      - series: 'slotwise_replica_queries_total{job="quiet", shard="0", replica="1"}'
        values: 0x60
    alert_rule_test:
      - { alertname: SlotwiseReplicaAvoided, eval_time: 9m }
      - alertname: SlotwiseReplicaAvoided
        eval_time: 12m
        exp_alerts:
          - exp_labels: { job: a, shard: "0", replica: "1", severity: warning }
            exp_annotations:
              summary: "a: replica 1 of shard 0 answers 20% of its share"

  - name: a crash loop that most scrapes miss, beside a worker that is upgraded once
    interval: 15s
    input_series:
      - series: 'slotwise_start_time_seconds{job="slotwise", instance="1"}'
        values: 0 stale 24 stale _ 72 stale 104 stale _ 144 160
      - series: 'up{job="slotwise", instance="1"}'
        values: 1 0 1 0 0 1 0 1 0 0 1 1
      - series: 'slotwise_start_time_seconds{job="slotwise", instance="2"}'
        values: 0x4 70x8
    alert_rule_test:
      - { alertname: SlotwiseWorkerRestarting, eval_time: 1m }
      - { alertname: SlotwiseWorkerDown, eval_time: 2m }
      - alertname: SlotwiseWorkerRestarting
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: slotwise, instance: "1", severity: critical }
            exp_annotations:
              summary: "1: the worker keeps restarting"

  - name: half the predicted clicks come, which means nothing where there are few
    interval: 15s
    input_series:
      - series: 'slotwise_learner_clicks_total{job="a"}'
        values: 0+50x300
      - series: 'slotwise_learner_expected_clicks_total{job="a"}'
        values: 0+100x300
      - series: 'slotwise_learner_clicks_total{job="right"}'
        values: 0+90x300
      - series: 'slotwise_learner_expected_clicks_total{job="right"}'
        values: 0+100x300
      - series: 'slotwise_learner_clicks_total{job="few"}'
        values: 0x300
      - series: 'slotwise_learner_expected_clicks_total{job="few"}'
        values: 0+0.1x300
    alert_rule_test:
      - { alertname: SlotwiseClicksMispredicted, eval_time: 50m }
      - alertname: SlotwiseClicksMispredicted
        eval_time: 70m
        exp_alerts:
          - exp_labels: { job: a, severity: warning }
            exp_annotations:
              summary: "a: real clicks are far from those that the learner expected"

  - name: a shop sends no wins
    interval: 15s
    input_series:
      - series: 'slotwise_learner_missing_wins{job="a", instance="1"}'
        values: 1x80
      - series: 'slotwise_learner_missing_wins{job="b", instance="2"}'
        values: 1x8 0x72
    alert_rule_test:
      - { alertname: SlotwiseWinsMissing, eval_time: 10m }
      - alertname: SlotwiseWinsMissing
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: a, instance: "1", severity: warning }
            exp_annotations:
              summary: "a: clicks come without wins, so no rate is learned"

  - name: only slotwise's own targets are watched
    interval: 15s
    input_series:
      - series: 'up{job="slotwise-eu", instance="1"}'
        values: 1x4 0x20
      - series: 'up{job="node", instance="2"}'
        values: 0x60
    alert_rule_test:
      - { alertname: SlotwiseWorkerDown, eval_time: 1m30s }
      - alertname: SlotwiseWorkerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: slotwise-eu, instance: "1", severity: critical }
            exp_annotations:
              summary: "1: the worker does not answer"

  - name: revenue is net of credits, and fill is a share of the slots offered
    interval: 15s
    input_series:
      - series: 'slotwise_charged_micros_total{job="a", instance="solver"}'
        values: 0+60000000x20
      - series: 'slotwise_credited_micros_total{job="a", instance="shard"}'
        values: 0+15000000x20
      - series: 'slotwise_slots_offered_total{job="a"}'
        values: 0+60x20
      - series: 'slotwise_slots_filled_total{job="a"}'
        values: 0+45x20
    promql_expr_test:
      - expr: job:slotwise_revenue:rate1m
        eval_time: 3m
        exp_samples: [{ labels: 'job:slotwise_revenue:rate1m{job="a"}', value: 3 }]
      - expr: job:slotwise_slots_filled:ratio_rate1m
        eval_time: 3m
        exp_samples: [{ labels: 'job:slotwise_slots_filled:ratio_rate1m{job="a"}', value: 0.75 }]
