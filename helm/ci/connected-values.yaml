# A team's Avro topic, keyed by request; alerts worth a retraining job, sent to a webhook; a cloud identity.
fullnameOverride: fraud-drift
commonLabels: {team: fraud}
kafka:
  bootstrapServers: kafka:9098
  properties:
    security.protocol: SASL_SSL
    sasl.mechanism: AWS_MSK_IAM
serviceAccount:
  create: true
  annotations: {eks.amazonaws.com/role-arn: "arn:aws:iam::111122223333:role/fraud-drift"}
extraEnv: [{name: AWS_REGION, value: eu-west-1}]
schemaRegistry:
  url: https://registry.kafka:8081
  secretProperties:
    basic.auth.user.info: {name: registry, key: login}
    ssl.ca.location: {name: registry, key: ca.crt}
ingest: {enabled: true, topic: payments, pack: true}
settings:
  detector: ranks
  window: 7d
  minShift: 0.3
  breaks: true
  errorTarget: 0.04
  errorBudget: 300
  shareChange: 2
  featuresField: .
  versionField: model
  predictionField: predicted
  timeField: paid_at
  ignore: [request_id, meta.*]
retraining:
  enabled: true
  batch: 10m
  probes: true
  kinds: [budget]
  post:
    url: https://pipelines.ml/retrain
    headers: {X-Model: fraud}
    secretHeaders:
      Authorization: {name: pipelines, key: header}
serviceMonitor:
  enabled: true
  relabelings: [{targetLabel: cluster, replacement: west}]
  metricRelabelings: [{action: drop, sourceLabels: [__name__], regex: .*_created}]
prometheusRule: {enabled: true}
dashboard: {enabled: true}
networkPolicy:
  enabled: true
  extraEgress: [{ports: [{protocol: TCP, port: 443}]}]  # for the identity's token
