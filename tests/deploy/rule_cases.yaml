# For `promtool test rules`, on release drift in namespace ml. One point a minute.
rule_files: [rules.yaml]
evaluation_interval: 1m
tests:
  - name: a healthy release is quiet, whatever another one does
    interval: 1m
    input_series:
      - {series: 'cdm_samples_total{namespace="ml", job="drift-cdm"}', values: 0+100x400}
      - {series: 'cdm_lag_records{namespace="ml", job="drift-cdm", partition="0"}', values: 1x400}
      - {series: 'cdm_lag_records{namespace="ml", job="other-cdm", partition="0"}', values: 9000000x400}
      - {series: 'cdm_dead_letters_total{namespace="ml", job="drift-cdm", reason="undecodable"}', values: 7x400}
      - {series: 'cdm_input_gap_records_total{namespace="ml", job="drift-cdm"}', values: 0x400}
      - series: cdm_class_last_seen_timestamp_seconds{namespace="ml", job="drift-cdm", label="a", partition="0"}
        values: 0+60x400
      # The same class, in a partition that its key has left.
      - series: cdm_class_last_seen_timestamp_seconds{namespace="ml", job="drift-cdm", label="a", partition="1"}
        values: 0x400
      - series: cdm_class_learning{namespace="ml", job="drift-cdm", label="a", partition="0"}
        values: 1x200 0 1x200
      - series: cdm_class_learning{namespace="ml", job="drift-cdm", label="b", partition="0"}
        values: 0x400
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[400m])
        eval_time: 400m
        exp_samples: []

  - name: each fault fires its rule, though the partition moves to another pod
    interval: 1m
    input_series:
      - {series: 'cdm_samples_total{namespace="ml", job="drift-cdm"}', values: 0x370 stale}
      - {series: 'cdm_lag_records{namespace="ml", job="drift-cdm", partition="0"}', values: 60000x400}
      - {series: 'cdm_lag_records{namespace="ml", job="drift-cdm", partition="1"}', values: 60000x400}
      - {series: 'cdm_dead_letters_total{namespace="ml", job="drift-cdm", reason="undecodable"}', values: 0x395 1x5}
      - {series: 'cdm_input_gap_records_total{namespace="ml", job="drift-cdm"}', values: 0x390 50x10}
      - series: cdm_class_last_seen_timestamp_seconds{namespace="ml", job="drift-cdm", label="a", partition="0"}
        values: 600x400
      - series: cdm_class_learning{namespace="ml", job="drift-cdm", pod="old", label="b", partition="0"}
        values: 1x200 stale
      - series: cdm_class_learning{namespace="ml", job="drift-cdm", pod="new", label="b", partition="0"}
        values: _x203 1x200
    promql_expr_test:
      - expr: count by (alertname, label, reason) (ALERTS{alertstate="firing"})
        eval_time: 400m
        exp_samples:
          - {labels: '{alertname="CdmNoWorker"}', value: 1}
          - {labels: '{alertname="CdmLagHigh"}', value: 1}
          - {labels: '{alertname="CdmDeadLetters", reason="undecodable"}', value: 1}
          - {labels: '{alertname="CdmInputLost"}', value: 1}
          - {labels: '{alertname="CdmClassSilent", label="a"}', value: 1}
          - {labels: '{alertname="CdmClassStuckLearning", label="b"}', value: 1}
    alert_rule_test:
      - alertname: CdmClassSilent
        eval_time: 130m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: ml, job: drift-cdm, label: a}
            exp_annotations: {summary: Class a has had no sample for 2h 0m 0s.}

  - name: Kafka stops, so the workers are scraped but unready, and have no lag
    interval: 1m
    input_series:
      - {series: 'cdm_samples_total{namespace="ml", job="drift-cdm", pod="a"}', values: 9x30}
      - {series: 'up{namespace="ml", job="drift-cdm", pod="a"}', values: 1x30}
      - {series: 'up{namespace="ml", job="drift-cdm", pod="b"}', values: 1x30}
      - {series: 'cdm_ready{namespace="ml", job="drift-cdm", pod="a"}', values: 1x9 0x10 1x9}
      - {series: 'cdm_ready{namespace="ml", job="drift-cdm", pod="b"}', values: 1x9 0x10 1x9}
    promql_expr_test:
      - expr: count by (alertname, pod) (ALERTS{alertstate="firing"})
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="CdmNoWorkerReady"}', value: 1}
          - {labels: '{alertname="CdmWorkerUnready", pod="a"}', value: 1}
          - {labels: '{alertname="CdmWorkerUnready", pod="b"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 22m
        exp_samples: []

  - name: one worker crashes before it is scraped, and one after
    interval: 1m
    input_series:
      - {series: 'cdm_samples_total{namespace="ml", job="drift-cdm", pod="a"}', values: 9x30}
      - {series: 'up{namespace="ml", job="drift-cdm", pod="a"}', values: 0 0 1 0 0 0 1 0 0 0 1 0 0 0 1 0}
      - {series: 'up{namespace="ml", job="drift-cdm", pod="b"}', values: 0x15}
      - {series: 'process_start_time_seconds{namespace="ml", job="drift-cdm", pod="a"}', values: _ _ 100 _ _ _ 340 _ _ _ 580 _ _ _ 820}
    promql_expr_test:
      - expr: count by (alertname, pod) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="CdmCrashLoop", pod="a"}', value: 1}
          - {labels: '{alertname="CdmWorkerUnready", pod="b"}', value: 1}

  - name: a rollout and one restart are quiet, and so are old counts that a new Prometheus finds
    interval: 1m
    input_series:
      - {series: 'cdm_samples_total{namespace="ml", job="drift-cdm"}', values: 9x40}
      - {series: 'cdm_ready{namespace="ml", job="drift-cdm", pod="a"}', values: 1x10 0 stale}
      - {series: 'cdm_ready{namespace="ml", job="drift-cdm", pod="b"}', values: _x8 0 0 1x10 0 1x20}
      - {series: 'process_start_time_seconds{namespace="ml", job="drift-cdm", pod="a"}', values: -9000x11 stale}
      - {series: 'process_start_time_seconds{namespace="ml", job="drift-cdm", pod="b"}', values: _x8 470x12 1250x20}
      - {series: 'cdm_alerts_by_kind_total{namespace="ml", job="drift-cdm", pod="a", kind="drift"}', values: 20x11 stale}
      - {series: 'cdm_input_gap_records_total{namespace="ml", job="drift-cdm", pod="a"}', values: 50x11 stale}
      - {series: 'cdm_alerts_by_kind_total{namespace="ml", job="drift-cdm", pod="b", kind="drift"}', values: _x8 0x32}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[40m])
        eval_time: 40m
        exp_samples: []

  - name: what a new worker counted before its first scrape fires, and later clears
    interval: 1m
    input_series:
      - {series: 'cdm_samples_total{namespace="ml", job="drift-cdm"}', values: 9x80}
      - {series: 'process_start_time_seconds{namespace="ml", job="drift-cdm", pod="a"}', values: _x10 580x70}
      - {series: 'cdm_alerts_by_kind_total{namespace="ml", job="drift-cdm", pod="a", kind="drift"}', values: _x10 1x70}
      - {series: 'cdm_input_gap_records_total{namespace="ml", job="drift-cdm", pod="a"}', values: _x10 50x70}
      - {series: 'cdm_dead_letters_total{namespace="ml", job="drift-cdm", pod="a", reason="undecodable"}', values: _x10 3x70}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 11m
        exp_samples:
          - {labels: '{alertname="CdmDrift"}', value: 1}
          - {labels: '{alertname="CdmInputLost"}', value: 1}
          - {labels: '{alertname="CdmDeadLetters"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 75m
        exp_samples: []

  - name: a running worker alerts, and has warnings
    interval: 1m
    input_series:
      - {series: 'cdm_samples_total{namespace="ml", job="drift-cdm"}', values: 9x30}
      - {series: 'process_start_time_seconds{namespace="ml", job="drift-cdm", pod="a"}', values: -9000x30}
      - {series: 'cdm_alerts_by_kind_total{namespace="ml", job="drift-cdm", pod="a", kind="drift"}', values: 4x25 5x5}
      - {series: 'cdm_misconfigured{namespace="ml", job="drift-cdm", pod="a", kind="unlabelled"}', values: 1x30}
      - {series: 'cdm_misconfigured{namespace="ml", job="drift-cdm", pod="a", kind="refused"}', values: 0x30}
      - {series: 'cdm_class_warnings{namespace="ml", job="drift-cdm", pod="a", kind="dependence"}', values: 2x30}
      - {series: 'cdm_class_warnings{namespace="ml", job="drift-cdm", pod="a", kind="clock"}', values: 0x30}
    promql_expr_test:
      - expr: count by (alertname, kind) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="CdmDrift"}', value: 1}
          - {labels: '{alertname="CdmMisconfigured", kind="unlabelled"}', value: 1}
          - {labels: '{alertname="CdmClassWarning", kind="dependence"}', value: 1}

  - name: each kind of alert has its own rule, and a break lasts while the feature is broken
    interval: 1m
    input_series:
      - {series: 'cdm_samples_total{namespace="ml", job="drift-cdm"}', values: 0+9x60}
      - {series: 'cdm_alerts_by_kind_total{namespace="ml", job="drift-cdm", kind="drift"}', values: 3x60}
      - {series: 'cdm_alerts_by_kind_total{namespace="ml", job="drift-cdm", kind="budget"}', values: 0x5 1x55}
      - {series: 'cdm_alerts_by_kind_total{namespace="ml", job="drift-cdm", kind="shares"}', values: 0x25 1x35}
      - {series: 'cdm_broken_features{namespace="ml", job="drift-cdm"}', values: 0x5 2x45 0x10}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="CdmBudgetSpent"}', value: 1}
          - {labels: '{alertname="CdmFeatureBroken"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="CdmSharesChanged"}', value: 1}
          - {labels: '{alertname="CdmFeatureBroken"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 58m
        exp_samples: []
