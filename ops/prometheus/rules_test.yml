# promtool test rules ops/prometheus/rules_test.yml
# Each alert is silent at first, then fires for the series at fault and for no other.
rule_files: [recording.yml, alerts.yml]
evaluation_interval: 15s
group_eval_order: [slotwise-recording, slotwise-alerts]

tests:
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
