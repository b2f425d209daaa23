# One market, for your own traffic:
#   SLOTWISE_ADMIN_KEY=<a long secret> docker compose up --build
# Or with simulated traffic, as a project whose volumes are its own:
#   SLOTWISE_ADMIN_KEY=<a long secret> docker compose -p slotwise-demo --profile simulate up --build
# The API and the console are at http://127.0.0.1:8080, Grafana at :3000, Prometheus at :9090 and
# Kafka at 127.0.0.1:9092.

x-slotwise: &slotwise
  build:
    context: .
    dockerfile: ops/Dockerfile
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-worker: &worker
  <<: *slotwise
  environment:
    SLOTWISE_BROKER: kafka:19092
    # Every worker is told, so that the market has its history from the first message on.
    SLOTWISE_HISTORY: /home/slotwise/history.sqlite
    # Once the market has run, only `slotwise reshard` can change these two.
    SLOTWISE_SHARDS: "${SLOTWISE_SHARDS:-2}"
    # Each of the two shard workers holds a copy of every shard, so either can serve alone.
    SLOTWISE_REPLICAS: "${SLOTWISE_REPLICAS:-2}"
    SLOTWISE_LOG_FORMAT: json
    # For Prometheus, on this file's own network. The port is not published.
    SLOTWISE_METRICS_HOST: 0.0.0.0
    SLOTWISE_METRICS_PORT: "9464"
  depends_on:
    kafka: { condition: service_healthy }
  # A worker that is asked to stop first drains and takes a snapshot.
  stop_grace_period: 2m
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - |
        from urllib.request import urlopen
        urlopen("http://127.0.0.1:9464/healthz")
        urlopen("http://127.0.0.1:9464/readyz")
    interval: 10s
    timeout: 5s
    retries: 3
    start_period: 5m

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://0.0.0.0:9092,INTERNAL://0.0.0.0:19092,CONTROLLER://kafka:19093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:19093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka-data:/var/lib/kafka/data"]
    stop_grace_period: 1m
    healthcheck:
      test:
        [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      retries: 4
      start_period: 1m

  router:
    <<: *worker
    command: [worker, --role, router, --learn]

  shard-1:
    <<: *worker
    command: [worker, --role, shard]

  shard-2:
    <<: *worker
    command: [worker, --role, shard]

  solver:
    <<: *worker
    command: [worker, --role, solver]

  learner:
    <<: *worker
    command: [worker, --role, learner]

  historian:
    <<: *worker
    command: [worker, --role, historian]
    volumes: ["history-data:/home/slotwise"]

  server:
    <<: *slotwise
    command: [serve]
    environment:
      SLOTWISE_BROKER: kafka:19092
      SLOTWISE_HISTORY: /home/slotwise/history.sqlite
      SLOTWISE_HOST: 0.0.0.0
      SLOTWISE_PORT: "8080"
      # No key has a default. Without the first, the server stops and says so.
      SLOTWISE_ADMIN_KEY: "${SLOTWISE_ADMIN_KEY:-}"
      SLOTWISE_API_KEY: "${SLOTWISE_API_KEY:-}"
      SLOTWISE_EVENTS_KEY: "${SLOTWISE_EVENTS_KEY:-}"
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["history-data:/home/slotwise"]
    depends_on:
      kafka: { condition: service_healthy }
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - |
          from urllib.request import urlopen
          urlopen("http://127.0.0.1:8080/readyz")
      interval: 10s
      timeout: 5s
      retries: 3
      start_period: 5m

  simulator:
    <<: *slotwise
    profiles: [simulate]
    command: [simulate, --live, --hide-rates, --advertisers, "2000", --rate, "100"]
    environment:
      SLOTWISE_BROKER: kafka:19092
    depends_on:
      router: { condition: service_healthy }
      shard-1: { condition: service_healthy }
      shard-2: { condition: service_healthy }
      solver: { condition: service_healthy }
      learner: { condition: service_healthy }
      historian: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=0.0.0.0:9090
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./ops/prometheus:/etc/prometheus:ro", "prometheus-data:/prometheus"]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
      timeout: 5s
      retries: 6

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      # Anyone on this machine may look, and there is no account with a default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/slotwise.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./ops/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./ops/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on:
      prometheus: { condition: service_healthy }
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      timeout: 5s
      retries: 6

volumes:
  kafka-data:
  history-data:
  prometheus-data:
