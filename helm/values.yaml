# README.md describes these, and docs/deployment.md has worked examples.
# An unknown or ill-typed value fails the render.

fullnameOverride: ""  # the Kubernetes resources' name; empty: RELEASE-cdm
commonLabels: {}  # on every resource and pod

image:
  repository: cdm-worker
  tag: ""  # empty: the chart's appVersion
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Workers beyond the number of partitions stay idle. Ignored under autoscaling.
replicas: 2

kafka:
  bootstrapServers: ""  # required: host:port,host:port
  groupId: ""  # empty: NAMESPACE.RELEASE
  # Any librdkafka property that is no secret, such as `security.protocol: SASL_SSL`.
  properties: {}
  # Properties from existing Secrets, such as `sasl.password: {name: kafka-user, key: password}`.
  # One that ends in .location or .file gets the path of the mounted key; any other gets its content.
  secretProperties: {}

# For Avro, Protobuf and JSON Schema records. The two maps work as those of `kafka` do.
schemaRegistry:
  url: ""
  properties: {}
  secretProperties: {}  # such as `basic.auth.user.info: {name: registry, key: login}`

topics:
  samples: labeled-samples
  state: ""  # empty: NAMESPACE.RELEASE.state
  alerts: ""  # empty: NAMESPACE.RELEASE.alerts
  deadLetters: ""  # empty: NAMESPACE.RELEASE.dead-letters
  # job: a hook runs `cdm topics create`. strimzi: KafkaTopic resources. none: they exist already.
  createWith: job
  # Of a new samples topic. With Strimzi, also of the state topic: give the samples topic's count.
  partitions: 6
  replicationFactor: null  # null: the broker's default
  job:  # takes a pod's own values, as `worker` does
    deadlineSeconds: 180  # keep it below Helm's --timeout
  strimzi:
    cluster: ""  # the Kafka resource's name
    namespace: ""  # where the Topic Operator watches; empty: the release's
    # Strimzi would take over an existing samples topic and its retention, so this is opt-in.
    includeSamples: false
    apiVersion: ""  # v1 or v1beta2; empty: v1, unless the cluster has only v1beta2
    # By topic, such as `alerts: {retention.ms: -1}`. Strimzi removes any that is set by hand.
    config: {samples: {}, state: {}, alerts: {}, deadLetters: {}}

# The worker's settings (docs/settings.md), in camel case.
settings:
  arl0: 100000
  bins: 16
  lam: 0.03
  referenceSize: 256
  seed: 0  # quote it above 2^53, where Helm would round it
  afterDrift: relearn  # or hold
  detector: qt-ewma  # or combined, or ranks, which finds the most
  stride: 1  # or auto
  window: null  # how long a change must last: a time (7d), or a count of samples
  minShift: 0
  alertOn: any  # or errors, which needs predictionField
  breaks: null  # true reports a broken feature without waiting for the window
  unlabelled: null  # skip, or watch; null: skip
  # These three watch the whole model, and need `ingest`.
  errorTarget: null  # the error rate that is acceptable, such as 0.1
  errorBudget: null  # how many errors beyond that rate are worth one retraining job
  shareChange: null  # the factor by which a class's odds must change, such as 2
  labelField: label
  featuresField: features  # "." is the whole record
  predictionField: null
  predictionThreshold: null  # for two classes: the prediction is a score, and this much or more means 1
  versionField: null  # the model's version
  timeField: null  # null: the record's timestamp
  ignore: null  # a list of features or patterns to leave out
  text: null  # a list of features whose numbers are categories
  features: null  # a count or a list of names; null: from the data
  commitIntervalMs: 1000
  brokerTimeoutS: 15
  httpHost: 0.0.0.0  # "::" on an IPv6 cluster
  httpPort: 8080
  metricsMaxClasses: 100
  logLevel: info
  logFormat: json

# Measured: see "Resources" in docs/deployment.md. No CPU limit, since throttling only adds lag.
resources:
  requests:
    cpu: 250m
    memory: 384Mi
  limits:
    memory: 1Gi

# Time for the last commit after SIGTERM.
terminationGracePeriodSeconds: 60
# Time allowed before the first answer to a probe.
startupSeconds: 600

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1
# Empty: spread over zones and nodes where possible.
topologySpreadConstraints: []

# A pod's own values, added to those for every pod below.
# topics.job, ingest, retraining, backtest and test take the same six.
worker:
  env: []
  envFrom: []
  volumes: []
  volumeMounts: []
  podAnnotations: {}
  podLabels: {}

test: {}  # the pod of `helm test`

# These hold for every pod of the release.
serviceAccountName: ""  # no pod needs a Kubernetes permission
serviceAccount:
  # Makes it, with the resources' name by default. The topics hook runs earlier, as NAME-topics.
  create: false
  annotations: {}  # for a cloud identity
extraEnv: []
extraEnvFrom: []
extraVolumes: []
extraVolumeMounts: []
podAnnotations: {}
podLabels: {}
podSecurityContext:  # on OpenShift, set the three ids to null
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}

# Everything below is off by default.

autoscaling:  # needs KEDA
  enabled: false
  minReplicas: 1
  maxReplicas: 6
  lagPerReplica: 100000  # records; keep it above what arrives in one commit interval
  # An existing TriggerAuthentication. Empty: one is derived from the kafka values.
  authenticationRef: ""
  fallback: {}  # while KEDA cannot read the lag, such as {failureThreshold: 3, replicas: 4}

serviceMonitor:  # needs the Prometheus Operator
  enabled: false
  interval: 30s
  labels: {}
  # The rules and the dashboard need the labels namespace, job and pod as they are.
  relabelings: []
  metricRelabelings: []

prometheusRule:  # needs the Prometheus Operator
  enabled: false
  labels: {}
  unreadySeconds: 300
  lagRecords: 100000
  silentSeconds: 3600
  learningSeconds: 21600  # beyond settings.window

dashboard:  # a ConfigMap for Grafana's sidecar
  enabled: false
  labels:
    grafana_dashboard: "1"

networkPolicy:
  enabled: false
  metricsFrom: []  # peers that may scrape; empty: any
  kafkaTo: []  # peers that hold the brokers; empty: any
  kafkaPorts: []  # empty: the ports in kafka.bootstrapServers
  extraEgress: []  # whole rules, for a token endpoint or a model store

ingest:  # copies a topic into the samples topic, keyed by label
  enabled: false
  topic: ""  # with the samples topic itself, it copies nothing and only adds outcomes for the model monitor
  pack: false  # many samples of a class to a record, which is much faster; needs workers of 0.3 or later
  groupId: ""  # empty: the workers' group with .ingest added
  resources:
    requests:
      cpu: 100m
      memory: 256Mi
    limits:
      memory: 1Gi

retraining:  # runs a command for each alert, with the alert on its standard input, or calls a webhook
  enabled: false
  image: ""  # needs `cdm` on its PATH; empty: the worker's image
  kinds: []  # of drift, budget, shares and break, such as [budget]; empty: all but break
  command: []
  post:  # in place of a command
    url: ""
    secretUrl: {}  # in place of url: {name: hook, key: url}
    headers: {}
    secretHeaders: {}  # such as `Authorization: {name: hook, key: header}`
    body: ""  # airflow, github, slack, pagerduty or alertmanager; empty: the alert itself
    bodyTemplate: ""  # in place of body: JSON with placeholders such as {{summary}}
    bodySecret: {}  # PagerDuty's routing key, or a template's {{secret}}: {name: hook, key: routing-key}
  batch: ""  # one job for all the alerts of this long, such as 10m
  timeout: ""  # of one attempt; empty: 30s for a webhook, none for a command
  probes: false  # needs cdm 0.2 or later in the image
  groupId: ""  # empty: the workers' group with .retraining added
  env: []
  envFrom: []
  volumes: []
  volumeMounts: []
  resources:
    requests:
      cpu: 100m
      memory: 256Mi
  # A running job gets this long to finish. If it is killed, its alert is run again.
  terminationGracePeriodSeconds: 600
  # Where given, these replace the values above for this pod.
  serviceAccountName: ""
  nodeSelector: {}
  tolerations: []

backtest:  # replays the samples topic, and again whenever the Job's values change
  enabled: false
  args: []  # for `cdm backtest`, such as [--from, 7d, --arl0, "1e6"]
  reportClaim: ""  # an existing PersistentVolumeClaim for the HTML report
  resources:
    requests:
      cpu: "1"
      memory: 512Mi
    limits:
      memory: 2Gi
