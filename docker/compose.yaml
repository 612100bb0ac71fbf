# Neo4j with GDS, and neohergm refreshing it on a schedule. See docs/docker.md.
name: neohergm

services:
  neo4j:
    image: neo4j:5.26-community
    restart: unless-stopped
    environment:
      NEO4J_AUTH_FILE: /run/secrets/neo4j_auth
      NEO4J_PLUGINS: '["graph-data-science"]'
      NEO4J_dbms_security_procedures_unrestricted: gds.*
      NEO4J_dbms_usage__report_enabled: "false"
      NEO4J_client_allow__telemetry: "false"
      # Browser connects to the port that the server advertises.
      NEO4J_server_bolt_advertised__address: 127.0.0.1:${NEO4J_BOLT_PORT:-7687}
      NEO4J_server_memory_heap_max__size: ${NEO4J_HEAP:-4g}
      NEO4J_server_memory_pagecache_size: ${NEO4J_PAGE_CACHE:-1g}
      NEO4J_db_tx__log_rotation_retention__policy: 256M size
    secrets:
      - neo4j_auth
    ports:
      - 127.0.0.1:${NEO4J_HTTP_PORT:-7474}:7474
      - 127.0.0.1:${NEO4J_BOLT_PORT:-7687}:7687
    volumes:
      - data:/data
    # The image starts without GDS when it cannot download it, so healthy means that GDS answers.
    healthcheck:
      test:
        - CMD-SHELL
        - >-
          NEO4J_USERNAME=neo4j NEO4J_PASSWORD="$$(cut -d/ -f2- "$$NEO4J_AUTH_FILE")"
          cypher-shell "RETURN gds.version()"
      interval: 30s
      timeout: 20s
      retries: 5
      start_period: 3m
    stop_grace_period: 1m

  refresh:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: [schedule, /config/refresh.toml]
    restart: unless-stopped
    init: true
    depends_on:
      neo4j:
        condition: service_healthy
    environment:
      NEO4J_URI: bolt://neo4j:7687
      NEO4J_AUTH_FILE: /run/secrets/neo4j_auth
      REFRESH_SECONDS: ${REFRESH_SECONDS:-86400}
      RETRY_SECONDS: ${RETRY_SECONDS:-300}
    secrets:
      - neo4j_auth
    volumes:
      - ./config:/config:ro
      - cache:/cache
      - reports:/reports
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true

secrets:
  neo4j_auth:
    file: ./secrets/neo4j_auth

volumes:
  data:
  cache:
  reports:
