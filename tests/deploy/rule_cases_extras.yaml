# As rule_cases.yaml, for a release with retraining and ingest.
rule_files: [rules.yaml]
evaluation_interval: 1m
tests:
  - name: all is well, and a job that fails once is no news
    interval: 1m
    input_series:
      - {series: 'cdm_samples_total{namespace="ml", job="drift-cdm"}', values: 9x40}
      - {series: 'cdm_subscriber_ready{namespace="ml", job="drift-cdm-retraining"}', values: 1x40}
      - {series: 'cdm_job_failures{namespace="ml", job="drift-cdm-retraining"}', values: 0x9 1 1 0x29}
      - {series: 'cdm_ingest_ready{namespace="ml", job="drift-cdm-ingest"}', values: 1x9 0 1x30}
      - {series: 'cdm_ingest_misconfigured{namespace="ml", job="drift-cdm-ingest"}', values: 0x40}
      - {series: 'cdm_ingest_lag_records{namespace="ml", job="drift-cdm-ingest", partition="0"}', values: 5x40}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[40m])
        eval_time: 40m
        exp_samples: []

  - name: the subscriber has no pod, and ingest is unready
    interval: 1m
    input_series:
      - {series: 'cdm_samples_total{namespace="ml", job="drift-cdm"}', values: 9x10}
      - {series: 'cdm_ingest_ready{namespace="ml", job="drift-cdm-ingest"}', values: 0x10}
    promql_expr_test:
      - expr: count by (alertname, job) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="CdmRetrainingUnready", job="drift-cdm-retraining"}', value: 1}
          - {labels: '{alertname="CdmIngestUnready", job="drift-cdm-ingest"}', value: 1}

  - name: both run, and fail at their work
    interval: 1m
    input_series:
      - {series: 'cdm_samples_total{namespace="ml", job="drift-cdm"}', values: 9x20}
      - {series: 'cdm_subscriber_ready{namespace="ml", job="drift-cdm-retraining"}', values: 1x20}
      - {series: 'cdm_job_failures{namespace="ml", job="drift-cdm-retraining"}', values: 1+1x20}
      - {series: 'process_start_time_seconds{namespace="ml", job="drift-cdm-retraining"}', values: 0x5 300x4 600x4 900x4}
      - {series: 'cdm_ingest_ready{namespace="ml", job="drift-cdm-ingest"}', values: 1x20}
      - {series: 'cdm_ingest_misconfigured{namespace="ml", job="drift-cdm-ingest"}', values: 1x20}
      - {series: 'cdm_ingest_lag_records{namespace="ml", job="drift-cdm-ingest", partition="0"}', values: 200000x20}
      - {series: 'cdm_ingest_dead_letters_total{namespace="ml", job="drift-cdm-ingest", reason="undecodable"}', values: 0+1x20}
      - {series: 'cdm_ingest_order_breaks_total{namespace="ml", job="drift-cdm-ingest"}', values: 0x15 1x5}
      - {series: 'cdm_ingest_input_gap_records_total{namespace="ml", job="drift-cdm-ingest"}', values: 7x20}
      - {series: 'process_start_time_seconds{namespace="ml", job="drift-cdm-ingest"}', values: -10x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="CdmRetrainingFailing"}', value: 1}
          - {labels: '{alertname="CdmCrashLoop"}', value: 1}
          - {labels: '{alertname="CdmIngestMisconfigured"}', value: 1}
          - {labels: '{alertname="CdmIngestOutOfOrder"}', value: 1}
          - {labels: '{alertname="CdmIngestLagHigh"}', value: 1}
          - {labels: '{alertname="CdmIngestDeadLetters"}', value: 1}
          - {labels: '{alertname="CdmIngestInputLost"}', value: 1}
