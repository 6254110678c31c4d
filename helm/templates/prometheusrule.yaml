{{- if .Values.prometheusRule.enabled -}}
{{- $limits := .Values.prometheusRule -}}
{{- $ours := printf "{namespace=%q, job=%q}" .Release.Namespace (include "cdm.fullname" .) -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "cdm.metadata" (list . "worker" "") | nindent 2 }}
    {{- with $limits.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  groups:
    - name: {{ include "cdm.fullname" . }}
      # Partitions move between pods, so the rules drop the pod, and look back over the gap that a move leaves.
      rules:
        - alert: CdmNoWorker
          expr: absent(cdm_samples_total{{ $ours }})
          for: 10m
          labels: {severity: critical}
          annotations:
            summary: No worker is being scraped, so drift may go unseen.
        - alert: CdmLagHigh
          expr: sum by (namespace, job) (max by (namespace, job, partition) (last_over_time(cdm_lag_records{{ $ours }}[2m]))) > {{ int $limits.lagRecords }}
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: The workers are {{ `{{ $value | humanize }}` }} records behind, so drift alerts come late.
        - alert: CdmDeadLetters
          expr: sum by (namespace, job, reason) (increase(cdm_dead_letters_total{{ $ours }}[15m])) > 0
          labels: {severity: warning}
          annotations:
            summary: Records are being refused as {{ `{{ $labels.reason }}` }}. See the dead-letter topic.
        - alert: CdmInputLost
          expr: sum by (namespace, job) (increase(cdm_input_gap_records_total{{ $ours }}[1h])) > 0
          labels: {severity: warning}
          annotations:
            summary: Samples were deleted before a worker read them.
        - alert: CdmClassSilent
          expr: time() - max by (namespace, job, label) (last_over_time(cdm_class_last_seen_timestamp_seconds{{ $ours }}[5m])) > {{ int $limits.silentSeconds }}
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: Class {{ `{{ $labels.label }}` }} has had no sample for {{ `{{ $value | humanizeDuration }}` }}.
        - alert: CdmClassStuckLearning
          expr: min by (namespace, job, label, partition) (min_over_time(cdm_class_learning{{ $ours }}[5m])) == 1
          for: {{ int $limits.learningSeconds }}s
          labels: {severity: warning}
          annotations:
            summary: Class {{ `{{ $labels.label }}` }} is still collecting its reference, and is not monitored.
{{- end }}
