global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - recording.yml
  - alerts.yml

scrape_configs:
  # One job for each market, with a name that starts with "slotwise": the rules group by job.
  # It has the market's workers and its servers. Targets may as well be discovered.
  - job_name: slotwise
    static_configs:
      - targets:
          - router:9464
          - shard-1:9464
          - shard-2:9464
          - solver:9464
          - learner:9464
          - historian:9464
          - server:8080
