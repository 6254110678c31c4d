# SASL over TLS, with a client certificate as well.
kafka:
  bootstrapServers: kafka-0.kafka:9093,kafka-1.kafka:9093
  properties:
    security.protocol: SASL_SSL
    sasl.mechanism: SCRAM-SHA-512
    sasl.username: cdm
  secretProperties:
    sasl.password: {name: kafka-user, key: password}
    ssl.ca.location: {name: kafka-ca, key: ca.crt}
    ssl.certificate.location: {name: kafka-client, key: tls.crt}
    ssl.key.location: {name: kafka-client, key: tls.key}
topics:
  replicationFactor: 3
networkPolicy:
  enabled: true
  kafkaTo:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: kafka}
  metricsFrom:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
