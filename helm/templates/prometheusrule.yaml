{{/*
What a counter gained in the last seconds. Takes (list SERIES MATCHERS SECONDS), and optionally a KIND to select.
increase() misses what a process counted before its first scrape, so a process that started since counts in full.
*/}}
{{- define "cdm.gained" -}}
{{- $seconds := index . 2 -}}
{{- $all := printf "%s[%ds]" (index . 1) $seconds -}}
{{- $range := eq (len .) 4 | ternary (replace "}" (printf ", kind=%q}" (toString (last .))) $all) $all -}}
(last_over_time({{ first . }}{{ $range }}) > 0 and ignoring (reason, kind) last_over_time(process_start_time_seconds{{ $all }}) > time() - {{ $seconds }} or increase({{ first . }}{{ $range }}))
{{- end }}

{{- if .Values.prometheusRule.enabled -}}
{{- $limits := .Values.prometheusRule -}}
{{- $name := include "cdm.fullname" . -}}
{{- $unready := printf "%ds" ($limits.unreadySeconds | default 300 | int) -}}
{{- $ours := include "cdm.matchers" (list . "") -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "cdm.metadata" (list . "worker" "" $limits.labels) | nindent 2 }}
spec:
  groups:
    - name: {{ $name }}
      # Partitions move between pods. So a rule on a partition ignores the pod, and looks back over the gap of a move.
      rules:
        - alert: CdmDrift
          expr: sum by (namespace, job) ({{ include "cdm.gained" (list "cdm_alerts_by_kind_total" $ours 900 "drift") }}) > 0
          labels: {severity: info}
          annotations:
            summary: A class has drifted. `cdm alerts --no-follow` says which, and how.
        - alert: CdmBudgetSpent
          expr: sum by (namespace, job) ({{ include "cdm.gained" (list "cdm_alerts_by_kind_total" $ours 900 "budget") }}) > 0
          labels: {severity: warning}
          annotations:
            summary: The model has made more errors than its target allows, and is due for retraining. `cdm status` shows the version.
        - alert: CdmSharesChanged
          expr: sum by (namespace, job) ({{ include "cdm.gained" (list "cdm_alerts_by_kind_total" $ours 900 "shares") }}) > 0
          labels: {severity: info}
          annotations:
            summary: The mix of classes has changed. `cdm alerts --no-follow --kind shares` says how.
        - alert: CdmFeatureBroken
          expr: max by (namespace, job) (last_over_time(cdm_broken_features{{ $ours }}[2m])) > 0
          labels: {severity: critical}
          annotations:
            summary: A feature is suddenly blank, stuck or out of scale. Fix the pipeline, and do not retrain. `cdm status` names the feature.
        - alert: CdmNoWorker
          expr: absent(cdm_samples_total{{ $ours }})
          for: 10m
          labels: {severity: critical}
          annotations:
            summary: No worker is being scraped, so drift may go unseen.
        - alert: CdmNoWorkerReady
          expr: max by (namespace, job) (cdm_ready{{ $ours }} or up{{ $ours }}) == 0
          for: {{ $unready }}
          labels: {severity: critical}
          annotations:
            summary: No worker is ready, so drift goes unseen. Kafka may be away; the workers' logs say.
        - alert: CdmWorkerUnready
          expr: max by (namespace, job, pod) (cdm_ready{{ $ours }} or up{{ $ours }}) == 0
          for: {{ $unready }}
          labels: {severity: warning}
          annotations:
            summary: Worker {{ `{{ $labels.pod }}` }} is unready or down. Its log says why.
        {{- range $component, $suffix := include "cdm.scraped" . | fromYaml }}
        - alert: CdmCrashLoop
          expr: max by (namespace, job, pod) (changes(process_start_time_seconds{{ include "cdm.matchers" (list $ $suffix) }}[30m])) > 2
          labels: {severity: warning, component: {{ $component }}}
          annotations:
            summary: Pod {{ `{{ $labels.pod }}` }} keeps restarting. See `kubectl logs --previous`.
        {{- end }}
        - alert: CdmMisconfigured
          expr: max by (namespace, job, kind) (last_over_time(cdm_misconfigured{{ $ours }}[2m])) == 1
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: The settings do not fit the records ({{ `{{ $labels.kind }}` }}). `cdm status` names the one at fault.
        - alert: CdmLagHigh
          expr: sum by (namespace, job) (max by (namespace, job, partition) (last_over_time(cdm_lag_records{{ $ours }}[2m]))) > {{ int $limits.lagRecords }}
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: The workers are {{ `{{ $value | humanize }}` }} records behind, so drift alerts come late.
        - alert: CdmDeadLetters
          expr: sum by (namespace, job, reason) ({{ include "cdm.gained" (list "cdm_dead_letters_total" $ours 900) }}) > 0
          labels: {severity: warning}
          annotations:
            summary: Records are being refused as {{ `{{ $labels.reason }}` }}. See the dead-letter topic.
        - alert: CdmInputLost
          expr: sum by (namespace, job) ({{ include "cdm.gained" (list "cdm_input_gap_records_total" $ours 3600) }}) > 0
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
          for: {{ include "cdm.windowSeconds" . | add $limits.learningSeconds }}s
          labels: {severity: warning}
          annotations:
            summary: Class {{ `{{ $labels.label }}` }} is still collecting its reference, and is not monitored.
        - alert: CdmClassWarning
          expr: max by (namespace, job, kind) (max_over_time(cdm_class_warnings{{ $ours }}[5m])) > 0
          for: 15m
          labels: {severity: info}
          annotations:
            summary: A class has a warning ({{ `{{ $labels.kind }}` }}). `cdm status` gives the remedy.
    {{- if .Values.retraining.enabled }}
    {{- $ours := include "cdm.matchers" (list . "-retraining") }}
    - name: {{ $name }}-retraining
      rules:
        - alert: CdmRetrainingUnready
          expr: absent(cdm_subscriber_ready{{ $ours }} == 1)
          for: {{ $unready }}
          labels: {severity: warning, namespace: {{ quote .Release.Namespace }}, job: {{ $name }}-retraining}
          annotations:
            summary: The subscriber is unready or down, so alerts wait. Or its image has cdm 0.1, which serves no metrics.
        - alert: CdmRetrainingFailing
          expr: max by (namespace, job) (max_over_time(cdm_job_failures{{ $ours }}[5m])) > 0
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: A retraining job keeps failing, and later alerts wait for it.
    {{- end }}
    {{- if (.Values.ingest).enabled }}
    {{- $ours := include "cdm.matchers" (list . "-ingest") }}
    - name: {{ $name }}-ingest
      rules:
        - alert: CdmIngestUnready
          expr: absent(cdm_ingest_ready{{ $ours }} == 1)
          for: {{ $unready }}
          labels: {severity: critical, namespace: {{ quote .Release.Namespace }}, job: {{ $name }}-ingest}
          annotations:
            summary: Ingest is unready or down, so no sample reaches the workers.
        - alert: CdmIngestMisconfigured
          expr: max by (namespace, job) (cdm_ingest_misconfigured{{ $ours }}) == 1
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: The settings do not fit the records that ingest reads. Its log names the one at fault.
        - alert: CdmIngestOutOfOrder
          expr: max by (namespace, job) (cdm_ingest_split{{ $ours }}) == 1 or sum by (namespace, job) ({{ include "cdm.gained" (list "cdm_ingest_order_breaks_total" $ours 900) }}) > 0
          labels: {severity: warning}
          annotations:
            summary: Ingest cannot keep the records in time order, so one change may raise several alerts. Its log says why.
        - alert: CdmIngestLagHigh
          expr: sum by (namespace, job) (max by (namespace, job, partition) (last_over_time(cdm_ingest_lag_records{{ $ours }}[2m]))) > {{ int $limits.lagRecords }}
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: Ingest is {{ `{{ $value | humanize }}` }} records behind, so drift alerts come late.
        - alert: CdmIngestDeadLetters
          expr: sum by (namespace, job, reason) ({{ include "cdm.gained" (list "cdm_ingest_dead_letters_total" $ours 900) }}) > 0
          labels: {severity: warning}
          annotations:
            summary: Ingest is refusing records as {{ `{{ $labels.reason }}` }}. See the dead-letter topic.
        - alert: CdmIngestInputLost
          expr: sum by (namespace, job) ({{ include "cdm.gained" (list "cdm_ingest_input_gap_records_total" $ours 3600) }}) > 0
          labels: {severity: warning}
          annotations:
            summary: Records were deleted before ingest read them.
    {{- end }}
{{- end }}
