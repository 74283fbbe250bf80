# `docker compose up` runs a trial on one machine, with synthetic data. See docs/operations/deployment.md.
name: marginstream

x-marginstream: &marginstream
  build: .
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-health: &health
  interval: 10s
  timeout: 15s
  retries: 6
  start_period: 3m

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    healthcheck:
      <<: *health
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]

  worker:
    <<: *marginstream
    command: [worker]
    environment:
      MARGINSTREAM_BOOTSTRAP: kafka:19092
      MARGINSTREAM_HOST: 0.0.0.0
      MARGINSTREAM_OPS_PORT: 9464
      MARGINSTREAM_INSTANCE_ID: worker
      MARGINSTREAM_PARAMETER_ROOT: /parameters
    volumes:
      - parameters:/parameters:ro
      - worker-cache:/var/cache/marginstream
    ports: ["127.0.0.1:9464:9464"]
    stop_grace_period: 30s
    depends_on:
      kafka: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -m, marginstream.image.probe, "http://127.0.0.1:9464/readyz"]

  feed:
    <<: *marginstream
    command: [demo-feed, /parameters]
    environment:
      MARGINSTREAM_BOOTSTRAP: kafka:19092
      MARGINSTREAM_CACHE_DIR: /tmp/parameter-cache
    volumes:
      - parameters:/parameters
    depends_on:
      worker: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD-SHELL, "find /parameters/heartbeat -mmin -1 | grep -q ."]

  desk:
    <<: *marginstream
    command: [desk]
    environment:
      MARGINSTREAM_BOOTSTRAP: kafka:19092
      MARGINSTREAM_HOST: 0.0.0.0
      MARGINSTREAM_PORT: 8080
      MARGINSTREAM_PARAMETER_ROOT: /parameters
      # The desk needs a token, since inside its container it listens beyond loopback. The default is no secret.
      MARGINSTREAM_DESK_TOKEN: ${MARGINSTREAM_DESK_TOKEN:-synthetic-data-only}
    volumes:
      - parameters:/parameters:ro
      - desk-cache:/var/cache/marginstream
    ports: ["127.0.0.1:8080:8080"]
    depends_on:
      worker: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -m, marginstream.image.probe, "http://127.0.0.1:8080/readyz"]

  # This one runs only with `--profile notify`, since it needs someone to tell.
  notify:
    <<: *marginstream
    profiles: [notify]
    command: [notify]
    environment:
      MARGINSTREAM_BOOTSTRAP: kafka:19092
      MARGINSTREAM_HOST: 0.0.0.0
      MARGINSTREAM_OPS_PORT: 9465
      MARGINSTREAM_PARAMETER_ROOT: /parameters
      MARGINSTREAM_NOTIFY_URL: ${MARGINSTREAM_NOTIFY_URL:-}
      TZ: ${TZ:-UTC}
    volumes:
      - parameters:/parameters:ro
      - notify-cache:/var/cache/marginstream
    depends_on:
      worker: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -m, marginstream.image.probe, "http://127.0.0.1:9465/readyz"]

  archive:
    <<: *marginstream
    command: [archive, /archive]
    environment:
      MARGINSTREAM_BOOTSTRAP: kafka:19092
      MARGINSTREAM_HOST: 0.0.0.0
      MARGINSTREAM_OPS_PORT: 9466
      MARGINSTREAM_PARAMETER_ROOT: /parameters
    volumes:
      - parameters:/parameters:ro
      - archive:/archive
    depends_on:
      worker: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -m, marginstream.image.probe, "http://127.0.0.1:9466/readyz"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    volumes:
      - ./compose/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./helm/marginstream/files/alerts.yaml:/etc/prometheus/alerts.yaml:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  grafana:
    image: grafana/grafana:12.3.1
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/marginstream.json
    volumes:
      - ./compose/grafana/datasource.yml:/etc/grafana/provisioning/datasources/marginstream.yml:ro
      - ./compose/grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/marginstream.yml:ro
      - ./helm/marginstream/files/dashboard.json:/etc/grafana/dashboards/marginstream.json:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      prometheus: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  kafka:
  parameters:
  worker-cache:
  desk-cache:
  notify-cache:
  archive:
  prometheus:
