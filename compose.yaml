# Tiepoint with its broker, database and monitoring. docs/deploying.md has the two commands that start it.
# Every port is published on loopback only.
name: tiepoint

services:
  tiepoint:
    build: .
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ports: ["127.0.0.1:8080:8080"]
    environment:
      TIEPOINT_CONFIG: /etc/tiepoint/tiepoint.toml
      TIEPOINT_DB: postgresql://tiepoint@postgres/tiepoint
      TIEPOINT_DB_PASSWORD_FILE: /run/secrets/db_password
      TIEPOINT_MQTT: mqtt://tiepoint@mosquitto
      TIEPOINT_MQTT_PASSWORD_FILE: /run/secrets/mqtt_tiepoint_password
      TIEPOINT_TOKEN_FILE: /run/secrets/admin_token
      TIEPOINT_VIEWER_TOKEN_FILE: /run/secrets/prometheus_token
    volumes:
      - ./config:/etc/tiepoint:ro
      - tiepoint:/data
    secrets: [db_password, mqtt_tiepoint_password, admin_token, prometheus_token]
    depends_on:
      postgres: { condition: service_healthy }
      mosquitto: { condition: service_started }

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    command: [sh, /mosquitto/config/start.sh]
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./config/compose-mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data
    secrets: [mqtt_tiepoint_password, mqtt_scada_password]

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: tiepoint
      POSTGRES_PASSWORD_FILE: /run/secrets/db_password
    volumes: ["postgres:/var/lib/postgresql/data"]
    secrets: [db_password]
    healthcheck:
      # Over TCP, since the server that first sets the database up listens only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, tiepoint]
      interval: 2s
      retries: 30

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./config/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    secrets: [prometheus_token]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ./config/grafana:/etc/grafana/provisioning:ro
      - grafana:/var/lib/grafana
    secrets: [grafana_password]

volumes: { tiepoint: {}, mosquitto: {}, postgres: {}, prometheus: {}, grafana: {} }

secrets:
  admin_token: { file: ./secrets/admin_token }
  db_password: { file: ./secrets/db_password }
  grafana_password: { file: ./secrets/grafana_password }
  mqtt_scada_password: { file: ./secrets/mqtt_scada_password }
  mqtt_tiepoint_password: { file: ./secrets/mqtt_tiepoint_password }
  prometheus_token: { file: ./secrets/prometheus_token }
