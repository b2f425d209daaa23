# One release is one market. docs/operations.md explains the choices.

# Build it from ops/Dockerfile, and push it where the cluster can pull it.
image:
  repository: slotwise
  tag: "" # the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: []

# Options are named like the commands' flags. `true` gives a bare flag, and a list repeats it.
# These are for every process: the broker, the prefix, and TLS and SASL.
kafka:
  broker: kafka:9092
  prefix: slotwise

# A Secret whose entries become files in /etc/slotwise/kafka, for options such as
#   sasl-password-file: /etc/slotwise/kafka/password
kafkaSecret: ""

# The database of reports and statements. With `url: ""` the market keeps no history.
history:
  url: postgresql://slotwise@postgres/slotwise
  # A Secret with PGPASSWORD, for the historian and the servers.
  secret: slotwise-history

# These are for every worker: any of `slotwise worker`, such as floor, language or learn.
# The three counts hold from the first start on. Only `slotwise reshard` can change them.
options:
  shards: 1
  replicas: 2
  solvers: 1
  partitions: 2
  log-format: json

# With `pods: null`, a role gets as many as it needs to outlast the loss of one:
#   router     2
#   shard      shards x replicas, and a spare if replicas is 1
#   solver     solvers, and a spare
#   learner    1 with `learn`, or else none
#   historian  1 with a history, or else none
# A worker uses one core. Set no limit on CPU: a throttled worker looks dead to its standby.
router:
  pods: null
  resources:
    requests: { cpu: 500m, memory: 256Mi }
shard:
  pods: null
  resources:
    requests: { cpu: "1", memory: 1Gi }
solver:
  pods: null
  resources:
    requests: { cpu: "1", memory: 1Gi }
learner:
  pods: null
  resources:
    requests: { cpu: 250m, memory: 512Mi }
historian:
  pods: null
  resources:
    requests: { cpu: 250m, memory: 256Mi }

server:
  pods: 2 # 0 if every caller speaks Kafka
  # A Secret with SLOTWISE_ADMIN_KEY, and perhaps SLOTWISE_API_KEY and SLOTWISE_EVENTS_KEY.
  keysSecret: slotwise-keys
  # Any of `slotwise serve --broker`, such as max-in-flight.
  options: {}
  resources:
    requests: { cpu: "1", memory: 512Mi }

# For every pod.
serviceAccountName: ""
podAnnotations: {}
nodeSelector: {}
tolerations: []

# The first two need the Prometheus Operator. The rules and the dashboard serve all markets, so
# leave them on in one release only.
monitoring:
  scrape: true
  rules: true
  dashboard: true # a ConfigMap for Grafana's sidecar
  labels: {} # those by which your Prometheus selects monitors and rules
