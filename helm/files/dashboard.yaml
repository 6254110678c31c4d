# The Grafana dashboard. The template lays out the panels of the release's components, three a row. In each query it
# fills in the component's label matchers, and writes out GAINED.
schemaVersion: 39
tags: [cdm]
time: {from: now-6h, to: now}
refresh: 1m
graphTooltip: 1
templating:
  list:
    - {name: datasource, label: Data source, type: datasource, query: prometheus}
panels:
  worker:
    - title: The model's error rate
      description: Needs settings.errorBudget or settings.shareChange, and predictions.
      fieldConfig: &share {defaults: {min: 0, unit: percentunit}}
      targets:
        - refId: A
          expr: max by (version) (cdm_model_error_rate{WORKER})
          legendFormat: model {{version}}
        - refId: B
          expr: max(cdm_model_error_target{WORKER})
          legendFormat: target
    - title: Error budget spent
      description: At 100% a budget alert comes, and the sum starts again from 0.
      fieldConfig: {defaults: {min: 0, max: 1, unit: percentunit}}
      targets:
        - refId: A
          expr: max by (version) (cdm_model_budget_spent_ratio{WORKER})
          legendFormat: model {{version}}
    - title: Class shares
      fieldConfig: *share
      targets:
        - refId: A
          expr: max by (label, of) (cdm_model_class_share{WORKER})
          legendFormat: "{{label}} among the {{of}}"
    - title: Alerts
      description: A pod that stops is not scraped a last time. The alerts topic has every alert.
      interval: 2m
      fieldConfig: &bars {defaults: {min: 0, decimals: 0, custom: {drawStyle: bars, fillOpacity: 80}}}
      targets:
        - refId: A
          expr: sum by (kind) (GAINED(cdm_alerts_by_kind_total{WORKER}))
          legendFormat: "{{kind}}"
        - refId: B
          expr: sum(GAINED(cdm_dismissals_total{WORKER}))
          legendFormat: dismissed as small or brief
    - title: Broken features
      description: A feature shows until it recovers, or until its window ends in a drift alert.
      fieldConfig: &count {defaults: {min: 0, decimals: 0}}
      targets:
        - refId: A
          expr: max by (feature, fault, label) (cdm_feature_broken{WORKER})
          legendFormat: "{{feature}} is {{fault}} in {{label}}"
    - title: Statistic over threshold
      description: Above 1 a class raises an alarm. With a window, it then confirms the change before it alerts.
      fieldConfig:
        defaults:
          min: 0
          custom: {axisSoftMax: 1.1, thresholdsStyle: {mode: dashed}}
          thresholds: {mode: absolute, steps: [{color: green, value: null}, {color: red, value: 1}]}
      targets:
        - refId: A
          expr: max by (label) (cdm_class_statistic_ratio{WORKER})
          legendFormat: "{{label}}"
    - title: Error rate of each class
      description: Needs settings.predictionField.
      fieldConfig: *share
      targets:
        - refId: A
          expr: max by (label) (cdm_class_error_rate{WORKER})
          legendFormat: "{{label}}"
    - title: Classes by phase
      fieldConfig: *count
      targets:
        - refId: A
          expr: sum by (phase) (cdm_classes{WORKER})
          legendFormat: "{{phase}}"
    - title: Warnings
      description: The command cdm status gives the cause and the remedy.
      fieldConfig: *count
      targets:
        - refId: A
          expr: sum by (kind) (cdm_class_warnings{WORKER}) > 0
          legendFormat: "classes: {{kind}}"
        - refId: B
          expr: max by (kind) (cdm_misconfigured{WORKER}) > 0
          legendFormat: "settings: {{kind}}"
    - title: Time since a class's last sample
      fieldConfig: &seconds {defaults: {min: 0, unit: s}}
      targets:
        - refId: A
          expr: time() - max by (label) (cdm_class_last_seen_timestamp_seconds{WORKER})
          legendFormat: "{{label}}"
    - title: Samples a second
      fieldConfig: &many {defaults: {min: 0, unit: short}}
      targets:
        - refId: A
          expr: sum(rate(cdm_samples_total{WORKER}[$__rate_interval]))
          legendFormat: labelled
        - refId: B
          expr: sum(rate(cdm_unlabelled_total{WORKER}[$__rate_interval]))
          legendFormat: unlabelled
    - title: Lag in records
      fieldConfig: *many
      targets:
        - refId: A
          expr: max by (partition) (cdm_lag_records{WORKER})
          legendFormat: partition {{partition}}
    - title: Input problems
      interval: 2m
      fieldConfig: *bars
      targets:
        - refId: A
          expr: sum by (reason) (GAINED(cdm_dead_letters_total{WORKER})) > 0
          legendFormat: "dead letters: {{reason}}"
        - refId: B
          expr: sum(GAINED(cdm_unknown_features_total{WORKER}))
          legendFormat: unknown features
        - refId: C
          expr: sum(GAINED(cdm_input_gap_records_total{WORKER}))
          legendFormat: deleted unread
    - title: Workers
      fieldConfig: *count
      targets:
        - refId: A
          expr: sum(cdm_ready{WORKER})
          legendFormat: ready
        - refId: B
          expr: count(up{WORKER})
          legendFormat: all
    - title: Starts over
      description: A worker dropped its Kafka clients, and resumed from its checkpoints.
      interval: 2m
      fieldConfig: *bars
      targets:
        - refId: A
          expr: sum(GAINED(cdm_starts_over_total{WORKER}))
          legendFormat: starts over
    - title: Commit and restore time, 95th percentile
      fieldConfig: *seconds
      targets:
        - refId: A
          expr: histogram_quantile(0.95, sum by (le) (rate(cdm_commit_seconds_bucket{WORKER}[$__rate_interval])))
          legendFormat: commit
        - refId: B
          expr: histogram_quantile(0.95, sum by (le) (rate(cdm_restore_seconds_bucket{WORKER}[$__rate_interval])))
          legendFormat: restore
  retraining:
    - title: Attempts of retraining jobs
      interval: 2m
      fieldConfig: *bars
      targets:
        - refId: A
          expr: sum by (outcome) (GAINED(cdm_jobs_total{RETRAINING}))
          legendFormat: "{{outcome}}"
    - title: Retraining now
      fieldConfig: *count
      targets:
        - refId: A
          expr: max(cdm_alerts_waiting{RETRAINING})
          legendFormat: alerts waiting
        - refId: B
          expr: max(cdm_job_running{RETRAINING})
          legendFormat: jobs running
        - refId: C
          expr: max(cdm_job_failures{RETRAINING})
          legendFormat: failed attempts
  ingest:
    - title: Records ingested a second
      fieldConfig: *many
      targets:
        - refId: A
          expr: sum by (outcome) (rate(cdm_ingest_records_total{INGEST}[$__rate_interval]))
          legendFormat: "{{outcome}}"
    - title: Ingest's lag in records
      fieldConfig: *many
      targets:
        - refId: A
          expr: max by (partition) (cdm_ingest_lag_records{INGEST})
          legendFormat: partition {{partition}}
