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
