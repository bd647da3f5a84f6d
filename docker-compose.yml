# docs/operations.md has the steps. The passwords go into URLs, so use only letters and digits.
name: cohortlife

x-cohortlife: &cohortlife
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  env_file:
    - path: .env
      required: false
  environment:
    COHORTLIFE_DATABASE_URL: postgresql://cohortlife:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/cohortlife
    COHORTLIFE_BROKER_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0

x-after-migration: &after-migration
  migrate:
    condition: service_completed_successfully
  redis:
    condition: service_healthy

services:
  migrate:
    <<: *cohortlife
    command: [cohortlife, migrate]
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *cohortlife
    command: [cohortlife, api, --host=0.0.0.0, --port=8000]
    depends_on: *after-migration
    restart: unless-stopped
    # Keys travel in the clear, so only this machine is let in until a TLS proxy stands in front.
    ports: ["${PUBLISH_AT:-127.0.0.1:8000}:8000"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import httpx; httpx.get("http://127.0.0.1:8000/readyz", trust_env=False).raise_for_status()
      interval: 15s
      timeout: 10s
      start_period: 60s

  worker:
    <<: *cohortlife
    command: [cohortlife, worker, --workers=1]
    depends_on: *after-migration
    restart: unless-stopped
    # Longer than COHORTLIFE_UNIT_SECONDS, so that a running unit can finish.
    stop_grace_period: 11m
    deploy:
      replicas: 2
    healthcheck:
      test: [CMD, cohortlife, worker, --check]
      interval: 60s
      timeout: 20s
      start_period: 60s

  redis:
    image: redis:8
    # It needs no volume: the store knows every unit, and workers publish lost ones again.
    command: [redis-server, --port, "6379", --save, "", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    restart: unless-stopped
    healthcheck:
      test: [CMD, redis-cli, -e, -p, "6379", ping]
      interval: 5s

  postgres:
    image: postgres:18
    command: [postgres, -c, max_connections=300]
    environment:
      POSTGRES_USER: cohortlife
      POSTGRES_DB: cohortlife
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["store:/var/lib/postgresql"]
    shm_size: 256mb
    restart: unless-stopped
    healthcheck:
      # Over TCP, because the server that sets up a new volume answers only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --port=5432, --username=cohortlife]
      interval: 5s
      start_period: 60s

volumes:
  store:
