# The service, a Ray head, Ray workers and PostgreSQL. Set the three secrets, then:
#   docker compose -f deploy/compose.yaml up --build --scale worker=4
name: integray

x-ray: &ray
  RAY_AUTH_MODE: token
  RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a long random text}

x-node: &node
  image: integray:0.2.0
  pull_policy: never
  init: true
  restart: unless-stopped
  shm_size: 512m
  environment: *ray
  healthcheck: {disable: true}

services:
  service:
    <<: *node
    command: [serve-on-cluster.sh]
    environment:
      <<: *ray
      INTEGRAY_TOKEN: ${INTEGRAY_TOKEN:?set it to a long random text}
      INTEGRAY_RAY_ADDRESS: head:6379
      INTEGRAY_DATABASE_URL: postgresql://integray@postgres/integray
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it to a long random text}
    healthcheck: {start_period: 60s}
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      head: {condition: service_started}
      postgres: {condition: service_healthy}

  head:
    <<: *node
    # Only this service builds the image: builds that run at once under one tag can fail.
    build: {context: .., dockerfile: deploy/Dockerfile}
    pull_policy: build
    command: >-
      ray start --block --head --port=6379 --include-dashboard=false --disable-usage-stats
      --num-cpus=0 --num-gpus=0 --resources='{"TPU":0}' --object-store-memory=200000000

  worker:
    <<: *node
    command: >-
      ray start --block --address=head:6379
      --num-cpus=1 --num-gpus=0 --resources='{"TPU":0}' --object-store-memory=200000000
    scale: 2
    depends_on: [head]

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: integray
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to a long random text}
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=integray]
      interval: 5s
    volumes: ["jobs:/var/lib/postgresql/data"]

volumes:
  jobs:
