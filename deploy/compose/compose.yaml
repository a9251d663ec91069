# One gateway with Redis, and PostgreSQL for its history. Put your LMS and bearer in iwf.yaml, then:
#   export IWF_TOKEN=$(openssl rand -hex 32)
#   docker compose up --build
services:
  iwf:
    image: tetra-iwf
    build:
      context: ../..
      dockerfile: deploy/Containerfile
    environment:
      IWF_TOKEN: ${IWF_TOKEN:?set IWF_TOKEN to a new admin token}
    volumes:
      - ./iwf.yaml:/etc/iwf/iwf.yaml:ro
      # The journal, which holds an emergency until Redis does.
      - journal:/var/lib/iwf
    ports:
      # These two have no TLS, so they are for this machine only.
      - 127.0.0.1:8080:8080
      - 127.0.0.1:50051:50051
      - 5060:5060/tcp
      - 5060:5060/udp
    networks: [default, store]
    depends_on:
      redis:
        condition: service_healthy
      postgres:
        condition: service_started # the gateway runs without it, and spools
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped

  redis:
    image: redis:7
    # With less than this, Redis can lose a change that the gateway has acknowledged.
    # It has no password, as only the gateway is on its network.
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction, --protected-mode, "no"]
    volumes:
      - redis:/data
    networks: [store]
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 2s
      retries: 60
    restart: unless-stopped

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: iwf
      # Like Redis it has no password, as only the gateway can reach it.
      POSTGRES_HOST_AUTH_METHOD: trust
    volumes:
      - postgres:/var/lib/postgresql/data
    networks: [store]
    restart: unless-stopped

networks:
  store:
    internal: true

volumes:
  journal:
  postgres:
  redis:
