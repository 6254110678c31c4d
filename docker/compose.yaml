# Kafka, two workers and a stream in which one class drifts. For trying things out: nothing is secured.
#
#   docker compose --file docker/compose.yaml up --build --detach
#   docker compose --file docker/compose.yaml exec worker cdm alerts --from-beginning
name: cdm

x-cdm: &cdm
  image: cdm-worker:local
  pull_policy: never
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  init: true
  environment:
    CDM_BOOTSTRAP_SERVERS: kafka:9092
    CDM_LOG_FORMAT: text

services:
  kafka:
    image: apache/kafka:4.1.0
    ports: ["127.0.0.1:29092:29092"]  # for `cdm` on the host
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_LISTENERS: INTERNAL://:9092,HOST://:29092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:9092,HOST://127.0.0.1:29092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:9092"]
      interval: 10s
      timeout: 30s
      start_period: 2m

  topics:
    <<: *cdm
    # Built once, here. The other services wait for this one.
    build: {context: .., dockerfile: docker/Dockerfile}
    command: [topics, create, --partitions, "4"]
    depends_on:
      kafka: {condition: service_healthy}

  worker:
    <<: *cdm
    command: [worker]
    deploy: {replicas: 2}
    restart: unless-stopped
    stop_grace_period: 60s
    depends_on:
      topics: {condition: service_completed_successfully}

  producer:
    <<: *cdm
    entrypoint: [sh, -c]
    command: ["python /samples/sample_stream.py | cdm produce -"]
    volumes: ["./sample_stream.py:/samples/sample_stream.py:ro"]
    depends_on:
      topics: {condition: service_completed_successfully}
