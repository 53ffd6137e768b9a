# Points the bank of docker-compose.yml at the demo's webhook on the host:
#
#   docker compose -f docker-compose.yml -f test/bank/demo/compose.yml up --build
services:
  service:
    environment:
      WEBHOOK_URL: http://host.docker.internal:3002
    extra_hosts:
      - host.docker.internal:host-gateway
