{{- define "cdm.backtestPod" -}}
{{- $own := dict "resources" .Values.backtest.resources -}}
{{- with .Values.backtest.reportClaim -}}
{{- $_ := set $own "volumes" (list (dict "name" "report" "persistentVolumeClaim" (dict "claimName" .))) -}}
{{- $_ = set $own "volumeMounts" (list (dict "name" "report" "mountPath" "/report")) -}}
{{- end -}}
metadata:
  {{- include "cdm.podMetadata" (list . "backtest") | nindent 2 }}
spec:
  {{- include "cdm.podSpec" (list . $own) | nindent 2 }}
  restartPolicy: Never
  containers:
    - name: backtest
      {{- include "cdm.container" (list . $own) | nindent 6 }}
      {{- include "cdm.inlineEnv" . | nindent 6 }}
      args:
        - backtest
        - --topic={{ .Values.topics.samples }}
        {{- if .Values.backtest.reportClaim }}
        - --report=/report/backtest.html
        {{- end }}
        {{- range .Values.backtest.args }}
        - {{ include "cdm.literal" . }}
        {{- end }}
{{- end }}

{{- if .Values.backtest.enabled -}}
{{- $pod := include "cdm.backtestPod" . -}}
{{- /* A Job's pod cannot be changed, so a new one needs a new name. An unchanged one is not run again. */ -}}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "cdm.metadata" (list . "backtest" (printf "-backtest-%s" (sha256sum $pod | trunc 8))) | nindent 2 }}
spec:
  backoffLimit: 0
  template:
    {{- $pod | nindent 4 }}
{{- end }}
