# A market's figures, over its workers and servers. The alerts and the dashboard read these.
groups:
  - name: slotwise-recording
    rules:
      - record: job_route:slotwise_http_responses:rate1m
        expr: sum by (job, route) (rate(slotwise_http_responses_total{route=~"/v[0-9]+/.*"}[1m]))
      # Requests that failed or were shed. A caller's own mistakes do not count.
      - record: job_route:slotwise_http_errors:rate1m
        expr: |
          sum by (job, route) (
            rate(slotwise_http_responses_total{route=~"/v[0-9]+/.*", status=~"429|5.."}[1m])
          )
          or 0 * job_route:slotwise_http_responses:rate1m

      - record: job_le:slotwise_http_auction_seconds_bucket:rate1m
        expr: sum by (job, le) (rate(slotwise_http_auction_seconds_bucket[1m]))
      - record: job:slotwise_http_auction_seconds:p50_1m
        expr: histogram_quantile(0.5, job_le:slotwise_http_auction_seconds_bucket:rate1m)
      - record: job:slotwise_http_auction_seconds:p99_1m
        expr: histogram_quantile(0.99, job_le:slotwise_http_auction_seconds_bucket:rate1m)

      # Those that answer a scrape.
      - record: job_kind:slotwise_targets:count
        expr: |
          label_replace(count by (job) (slotwise_build_info), "kind", "worker", "", "")
          or label_replace(count by (job) (slotwise_http_ready), "kind", "server", "", "")

      # Every worker and server reports the whole market's.
      - record: job:slotwise_market_unanswered_seconds:max
        expr: max by (job) (slotwise_market_unanswered_seconds)
      - record: job_role:slotwise_market_unowned_partitions:max
        expr: max by (job, role) (slotwise_market_unowned_partitions)

      - record: job:slotwise_market_history_lag_seconds:max
        expr: max by (job) (slotwise_market_history_lag_seconds)
      - record: job:slotwise_history_missing_entries:max
        expr: max by (job) (slotwise_history_missing_entries)

      - record: job:slotwise_auctions:rate1m
        expr: sum by (job) (rate(slotwise_auctions_total[1m]))

      - record: job_le:slotwise_auction_latency_seconds_bucket:rate1m
        expr: sum by (job, le) (rate(slotwise_auction_latency_seconds_bucket[1m]))
      - record: job:slotwise_auction_latency_seconds:p50_1m
        expr: histogram_quantile(0.5, job_le:slotwise_auction_latency_seconds_bucket:rate1m)
      - record: job:slotwise_auction_latency_seconds:p99_1m
        expr: histogram_quantile(0.99, job_le:slotwise_auction_latency_seconds_bucket:rate1m)
      - record: job:slotwise_auction_latency_seconds:p999_1m
        expr: histogram_quantile(0.999, job_le:slotwise_auction_latency_seconds_bucket:rate1m)

      - record: job:slotwise_incomplete_allocations:ratio_rate1m
        expr: |
          sum by (job) (rate(slotwise_incomplete_allocations_total[1m]))
          / job:slotwise_auctions:rate1m

      - record: job:slotwise_slots_filled:ratio_rate1m
        expr: |
          sum by (job) (rate(slotwise_slots_filled_total[1m]))
          / sum by (job) (rate(slotwise_slots_offered_total[1m]))

      # Currency units a second, less credits.
      - record: job:slotwise_revenue:rate1m
        expr: |
          (
            sum by (job) (rate(slotwise_charged_micros_total[1m]))
            - sum by (job) (rate(slotwise_credited_micros_total[1m]))
          ) / 1e6

      - record: job_code:slotwise_rejects:rate1m
        expr: sum by (job, code) (rate(slotwise_rejects_total[1m]))

      # By Kafka's account where there is one: a worker's own leaves out the dead workers' lag.
      - record: job_role_topic:slotwise_consumer_lag_records:sum
        expr: |
          max by (job, role, topic) (slotwise_market_lag_records)
          or sum by (job, role, topic) (slotwise_consumer_lag_records)

      - record: job:slotwise_programs_sat_out:rate1m
        expr: sum by (job) (rate(slotwise_programs_sat_out_total[1m]))

      # Every router reports every copy's lag.
      - record: job_shard_replica:slotwise_replica_lag_seconds:max
        expr: max by (job, shard, replica) (slotwise_replica_lag_seconds)
      - record: job_shard_replica:slotwise_replica_queries:rate1m
        expr: sum by (job, shard, replica) (rate(slotwise_replica_queries_total[1m]))

      # Real clicks for each that the learner expected, without its optimism.
      # The 100 keeps a handful of clicks from meaning anything.
      - record: job:slotwise_learner_clicks:ratio_increase1h
        expr: |
          (sum by (job) (increase(slotwise_learner_clicks_total[1h])) + 100)
          / (sum by (job) (increase(slotwise_learner_expected_clicks_total[1h])) + 100)
