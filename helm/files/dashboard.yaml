# The Grafana dashboard. The template turns it into JSON, and puts the release's label matchers in each query.
schemaVersion: 39
tags: [cdm]
time: {from: now-6h, to: now}
refresh: 1m
graphTooltip: 1
templating:
  list:
    - {name: datasource, label: Data source, type: datasource, query: prometheus}
panels:
  - id: 1
    title: Statistic over threshold
    description: A class raises an alert when its line passes 1.
    type: timeseries
    datasource: &prometheus {type: prometheus, uid: "${datasource}"}
    gridPos: {x: 0, "y": 0, w: 16, h: 9}
    fieldConfig:
      defaults:
        min: 0
        custom: {axisSoftMax: 1.1, thresholdsStyle: {mode: dashed}}
        thresholds: {mode: absolute, steps: [{color: green, value: null}, {color: red, value: 1}]}
    targets:
      - refId: A
        expr: max by (label) (cdm_class_statistic_ratio{RELEASE})
        legendFormat: "{{label}}"
  - id: 2
    title: Drift alerts
    type: timeseries
    datasource: *prometheus
    gridPos: {x: 16, "y": 0, w: 8, h: 9}
    interval: 2m
    fieldConfig:
      defaults: {min: 0, decimals: 0, custom: {drawStyle: bars, fillOpacity: 80}}
    targets:
      - refId: A
        expr: sum(increase(cdm_alerts_total{RELEASE}[$__interval]))
        legendFormat: alerts
  - id: 3
    title: Classes by phase
    type: timeseries
    datasource: *prometheus
    gridPos: {x: 0, "y": 9, w: 8, h: 8}
    fieldConfig:
      defaults: {min: 0, decimals: 0}
    targets:
      - refId: A
        expr: sum by (phase) (cdm_classes{RELEASE})
        legendFormat: "{{phase}}"
  - id: 4
    title: Time since a class's last sample
    type: timeseries
    datasource: *prometheus
    gridPos: {x: 8, "y": 9, w: 8, h: 8}
    fieldConfig:
      defaults: {min: 0, unit: s}
    targets:
      - refId: A
        expr: time() - max by (label) (cdm_class_last_seen_timestamp_seconds{RELEASE})
        legendFormat: "{{label}}"
  - id: 5
    title: Samples a second
    type: timeseries
    datasource: *prometheus
    gridPos: {x: 16, "y": 9, w: 8, h: 8}
    fieldConfig:
      defaults: {min: 0, unit: short}
    targets:
      - refId: A
        expr: sum(rate(cdm_samples_total{RELEASE}[$__rate_interval]))
        legendFormat: labelled
      - refId: B
        expr: sum(rate(cdm_unlabelled_total{RELEASE}[$__rate_interval]))
        legendFormat: unlabelled
  - id: 6
    title: Lag in records
    type: timeseries
    datasource: *prometheus
    gridPos: {x: 0, "y": 17, w: 8, h: 8}
    fieldConfig:
      defaults: {min: 0, unit: short}
    targets:
      - refId: A
        expr: max by (partition) (cdm_lag_records{RELEASE})
        legendFormat: partition {{partition}}
  - id: 7
    title: Input problems a second
    type: timeseries
    datasource: *prometheus
    gridPos: {x: 8, "y": 17, w: 8, h: 8}
    fieldConfig:
      defaults: {min: 0, unit: short}
    targets:
      - refId: A
        expr: sum by (reason) (rate(cdm_dead_letters_total{RELEASE}[$__rate_interval])) > 0
        legendFormat: "dead letters: {{reason}}"
      - refId: B
        expr: sum(rate(cdm_unknown_features_total{RELEASE}[$__rate_interval]))
        legendFormat: unknown features
      - refId: C
        expr: sum(rate(cdm_input_gap_records_total{RELEASE}[$__rate_interval]))
        legendFormat: deleted unread
  - id: 8
    title: Commit and restore time, 95th percentile
    type: timeseries
    datasource: *prometheus
    gridPos: {x: 16, "y": 17, w: 8, h: 8}
    fieldConfig:
      defaults: {min: 0, unit: s}
    targets:
      - refId: A
        expr: histogram_quantile(0.95, sum by (le) (rate(cdm_commit_seconds_bucket{RELEASE}[$__rate_interval])))
        legendFormat: commit
      - refId: B
        expr: histogram_quantile(0.95, sum by (le) (rate(cdm_restore_seconds_bucket{RELEASE}[$__rate_interval])))
        legendFormat: restore
