# docs/monitoring.md says what to do on each. The thresholds are a start: fit them to your traffic.
groups:
  - name: slotwise-alerts
    rules:
      - alert: SlotwiseQueriesUnanswered
        expr: job:slotwise_market_unanswered_seconds:max > 15
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }}: queries have come in for {{ $value | humanizeDuration }}, and no allocation has gone out"

      # While a group rebalances, for up to ten seconds, none of its partitions has an owner.
      - alert: SlotwisePartitionUnowned
        expr: job_role:slotwise_market_unowned_partitions:max{role=~"router|shard|solver"} > 0
        for: 20s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }}: no {{ $labels.role }} owns {{ $value }} of that role's partitions"

      - alert: SlotwiseKafkaUnreachable
        expr: sum by (job) (1 - slotwise_kafka_up) > 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }}: Kafka does not answer {{ $value }} of the workers and servers"

      # A discovered target does not go down: it vanishes, and takes its series with it.
      - alert: SlotwiseTargetsGone
        expr: >-
          (job_kind:slotwise_targets:count or 0 * max_over_time(job_kind:slotwise_targets:count[1d]))
          == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }}: no {{ $labels.kind }} is left"

      - alert: SlotwiseNothingScraped
        expr: (count(up{job=~"slotwise.*"}) or vector(0)) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "no job whose name starts with slotwise has a target"

      - alert: SlotwiseServerNotReady
        expr: slotwise_http_ready == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }}: the server is not ready"

      - alert: SlotwiseServerErrors
        expr: >-
          job_route:slotwise_http_errors:rate1m / job_route:slotwise_http_responses:rate1m > 0.01
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of the requests to {{ $labels.route }} fail"

      - alert: SlotwiseServerSlow
        expr: job:slotwise_http_auction_seconds:p99_1m > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }}: p99 auction latency over HTTP is {{ $value | humanizeDuration }}"

      - alert: SlotwiseTaskFailing
        expr: (slotwise_task_failing or slotwise_http_task_failing) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }}: the {{ $labels.task }} task fails at every try"

      - alert: SlotwiseTaskUnsteady
        expr: >-
          (increase(slotwise_task_failures_total[15m]) or increase(slotwise_http_task_failures_total[15m]))
          > 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }}: the {{ $labels.task }} task has failed several times in 15 minutes"

      - alert: SlotwiseClockLeap
        expr: abs(slotwise_clock_leap_seconds or slotwise_http_clock_leap_seconds) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }}: a clock has leapt by over an hour"

      - alert: SlotwiseRecordsFromTheFuture
        expr: increase(slotwise_future_records_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }}: a broker's clock is over an hour ahead of this router's"

      # `for` lets a rolling restart bring in new options.
      - alert: SlotwiseRouterOptionsDiffer
        expr: count by (job, option) (group by (job, option, value) (slotwise_router_option)) > 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }}: routers differ in {{ $labels.option }}"

      - alert: SlotwiseLearnerGone
        expr: job_role:slotwise_market_unowned_partitions:max{role="learner"} > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }}: no learner is running"

      - alert: SlotwiseMarketAhead
        expr: slotwise_http_market_ahead_seconds > 3600
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }}: the market's time is {{ $value | humanizeDuration }} ahead of the host's"

      - alert: SlotwiseFolderDamaged
        expr: slotwise_http_damaged_reads_total > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }}: stored charges are damaged"

      - alert: SlotwiseHistoryBehind
        expr: job:slotwise_market_history_lag_seconds:max > 60
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }}: the history is {{ $value | humanizeDuration }} behind"

      # Entries that are lost stay missing, so only the last day's losses count.
      - alert: SlotwiseHistoryIncomplete
        expr: >-
          job:slotwise_history_missing_entries:max - (
          job:slotwise_history_missing_entries:max offset 1d or 0 * job:slotwise_history_missing_entries:max
          ) > 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }}: {{ $value }} entries never reached the history"

      - alert: SlotwiseLatencyHigh
        expr: job:slotwise_auction_latency_seconds:p99_1m > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }}: p99 auction latency is {{ $value | humanizeDuration }}"

      - alert: SlotwiseLagHigh
        expr: job_role_topic:slotwise_consumer_lag_records:sum > 5000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }}: the {{ $labels.role }} is {{ $value }} records behind on {{ $labels.topic }}"

      - alert: SlotwiseAllocationsIncomplete
        expr: job:slotwise_incomplete_allocations:ratio_rate1m > 0.01
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of allocations are incomplete"

      - alert: SlotwiseRejectsHigh
        expr: job_code:slotwise_rejects:rate1m > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanize }} messages a second are rejected as {{ $labels.code }}"

      - alert: SlotwiseAgentStalled
        expr: slotwise_stalled_seconds > 30
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }}: the {{ $labels.role }} has input and makes no progress"

      - alert: SlotwiseSnapshotOld
        expr: slotwise_snapshot_age_seconds > 1800
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }}: no {{ $labels.role }} snapshot covers the last {{ $value | humanizeDuration }}"

      - alert: SlotwiseInputExpired
        expr: slotwise_input_expired_total > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }}: retention deleted {{ $value }} messages before the router read them"

      - alert: SlotwiseInputRecreated
        expr: slotwise_input_recreated_total > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }}: an input topic was deleted and made again"

      - alert: SlotwiseInputHeld
        expr: slotwise_input_held_seconds > 30
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }}: an open transaction has held up {{ $labels.topic }} for {{ $value | humanizeDuration }}"

      # A trim follows each snapshot. `for` is longer than the range, so one failure is let pass.
      - alert: SlotwiseTrimsFailing
        expr: increase(slotwise_trim_failures_total[15m]) > 0
        for: 20m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }}: the {{ $labels.role }} cannot trim its topics"

      - alert: SlotwiseProgramsSittingOut
        expr: job:slotwise_programs_sat_out:rate1m > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }}: advertisers miss auctions, as their programs use up their allowance"

      # Off by a factor of 1.5, either way.
      - alert: SlotwiseClicksMispredicted
        expr: abs(ln(job:slotwise_learner_clicks:ratio_increase1h)) > 0.405
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }}: real clicks are far from those that the learner expected"

      - alert: SlotwiseWinsMissing
        expr: slotwise_learner_missing_wins == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }}: clicks come without wins, so no rate is learned"

      - alert: SlotwiseReplicaBehind
        expr: job_shard_replica:slotwise_replica_lag_seconds:max > 10
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }}: replica {{ $labels.replica }} of shard {{ $labels.shard }} is {{ $value | humanizeDuration }} behind"

      # Below a query a second for each copy, chance alone makes the shares uneven.
      - alert: SlotwiseReplicaAvoided
        expr: >-
          job_shard_replica:slotwise_replica_queries:rate1m / on (job, shard) group_left ()
          (avg by (job, shard) (job_shard_replica:slotwise_replica_queries:rate1m) > 1) < 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }}: replica {{ $labels.replica }} of shard {{ $labels.shard }} answers {{ $value | humanizePercentage }} of its share"

      # A worker that is restarted at once is never down for long enough for the next alert.
      - alert: SlotwiseWorkerRestarting
        expr: changes(slotwise_start_time_seconds[15m]) > 2
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }}: the worker keeps restarting"

      - alert: SlotwiseWorkerDown
        expr: up{job=~"slotwise.*"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }}: the worker does not answer"
