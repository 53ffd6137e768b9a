# Adds the rewards service, at localhost:3100 and with its console at :3101. From the project's folder:
#
#   docker compose -f docker-compose.yml -f apps/rewards/compose.yml up --build
services:
  rewards:
    build: .
    entrypoint: [node, dist/apps/rewards/main.js]
    init: true
    read_only: true
    restart: unless-stopped
    stop_grace_period: 20s
    environment:
      DATABASE_URL: postgres://myelin:myelin@rewards-postgres:5432/myelin
      ADMIN_TOKEN: ${ADMIN_TOKEN:-local-admin-token}
      AUTH: none
      OTEL_EXPORTER_OTLP_ENDPOINT: http://jaeger:4318
      BANK_FEED_URL: http://service:3000/feed
      KAFKA_BROKERS: ${SERVICE_KAFKA_BROKERS:-}
    ports:
      - '127.0.0.1:3100:3000'
      - '127.0.0.1:3101:3001'
    depends_on:
      rewards-postgres:
        condition: service_healthy
      service:
        condition: service_healthy

  rewards-postgres:
    image: postgres:18
    environment:
      POSTGRES_USER: myelin
      POSTGRES_PASSWORD: myelin
    volumes:
      - rewards-postgres:/var/lib/postgresql
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=myelin]
      interval: 2s
      retries: 30

volumes:
  rewards-postgres:
