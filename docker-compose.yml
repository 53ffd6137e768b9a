# The service with Postgres, Jaeger, Prometheus and Grafana, for one developer's machine.
#
#   docker compose up --build
#   docker compose up --scale service=3
#   SERVICE_KAFKA_BROKERS=kafka:19092 docker compose --profile kafka up
#
# The API is at localhost:3000 and the console at localhost:3001 (token: local-admin-token); Jaeger is
# at :16686, Prometheus at :9090, Grafana at :3030 and Kafka at :9092. The passwords here are no
# secret, which is why every port is published on loopback only.
services:
  service:
    build: .
    init: true
    read_only: true
    restart: unless-stopped
    # Longer than SHUTDOWN_TIMEOUT_MS.
    stop_grace_period: 20s
    environment:
      DATABASE_URL: postgres://myelin:myelin@postgres:5432/myelin
      ADMIN_TOKEN: ${ADMIN_TOKEN:-local-admin-token}
      AUTH: none
      OTEL_EXPORTER_OTLP_ENDPOINT: http://jaeger:4318
      # Not KAFKA_BROKERS, whose value in .env is for a service outside these containers.
      KAFKA_BROKERS: ${SERVICE_KAFKA_BROKERS:-}
    depends_on:
      postgres:
        condition: service_healthy
      jaeger:
        condition: service_started

  # Replicas cannot share a published port, so this holds the two and spreads requests over them.
  proxy:
    image: nginx:1.28-alpine
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/conf.d/default.conf:ro
    ports:
      - '127.0.0.1:3000:3000'
      - '127.0.0.1:3001:3001'
    depends_on:
      service:
        condition: service_healthy

  postgres:
    image: postgres:18
    environment:
      POSTGRES_USER: myelin
      POSTGRES_PASSWORD: myelin
    volumes:
      - postgres:/var/lib/postgresql
    ports:
      - '127.0.0.1:${POSTGRES_PORT:-5432}:5432'
    healthcheck:
      # Over TCP, because the server that initialises the data answers on the socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=myelin]
      interval: 2s
      retries: 30

  kafka:
    image: apache/kafka:4.2.1
    profiles: [kafka]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_NUM_PARTITIONS: 4
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data
    ports:
      - '127.0.0.1:9092:9092'

  jaeger:
    image: jaegertracing/jaeger:2.20.0
    ports:
      - '127.0.0.1:16686:16686'
      - '127.0.0.1:4318:4318'

  prometheus:
    image: prom/prometheus:v3.16.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --enable-feature=exemplar-storage
    volumes:
      - ./grafana/prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./grafana/prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    ports:
      - '127.0.0.1:9090:9090'

  grafana:
    image: grafana/grafana:13.3.1
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: 'true'
      GF_AUTH_ANONYMOUS_ORG_ROLE: Editor
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro
    ports:
      - '127.0.0.1:3030:3000'
    depends_on: [prometheus, jaeger]

volumes:
  postgres:
  kafka:
  prometheus:
