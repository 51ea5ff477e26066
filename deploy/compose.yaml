# The whole stack on one machine, fed by a simulated market: docker compose --file deploy/compose.yaml up --build
name: tailwatch

x-tailwatch: &tailwatch
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 10s
      timeout: 20s
      retries: 12

  tailwatch:
    <<: *tailwatch
    command: [run, --config, /etc/tailwatch/tailwatch.toml]
    depends_on:
      kafka: {condition: service_healthy}
    ports: ["127.0.0.1:9464:9464", "127.0.0.1:5556:5556"]
    volumes: ["./tailwatch.toml:/etc/tailwatch/tailwatch.toml:ro", "state:/var/lib/tailwatch"]
    stop_grace_period: 1m
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/livez')"]
      interval: 10s
      timeout: 5s
      start_period: 1m

  feed:
    <<: *tailwatch
    command: [produce, --simulate, --config, /etc/tailwatch/tailwatch.toml]
    restart: "no"  # It would send its history again.
    depends_on:
      kafka: {condition: service_healthy}
    volumes: ["./tailwatch.toml:/etc/tailwatch/tailwatch.toml:ro"]

  # A real market in place of the simulated one: add --profile exchange before `up`, and --scale feed=0 after it.
  exchange:
    <<: *tailwatch
    profiles: [exchange]
    command: [feed, coinbase, BTC-USD, ETH-USD, --config, /etc/tailwatch/tailwatch.toml]
    depends_on:
      kafka: {condition: service_healthy}
    volumes: ["./tailwatch.toml:/etc/tailwatch/tailwatch.toml:ro"]
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9465/healthz')"]
      interval: 10s
      timeout: 5s
      start_period: 1m

  webhook:
    <<: *tailwatch
    entrypoint: [python, /etc/tailwatch/webhook.py, --host, 0.0.0.0, --port, "9095"]
    volumes: ["../examples/webhook.py:/etc/tailwatch/webhook.py:ro"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      # Anyone on this machine may look, and nobody can log in.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/desk.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  kafka:
  state:
  prometheus:
  alertmanager:
