{{- if .Values.dashboard.enabled -}}
{{- $name := include "cdm.fullname" . -}}
{{- $id := printf "cdm-%s" (include "cdm.kafkaPrefix" . | sha256sum | trunc 16) -}}
{{- $ours := printf "namespace=%q, job=%q" .Release.Namespace $name -}}
{{- $dashboard := .Files.Get "files/dashboard.yaml" | replace "RELEASE" $ours | fromYaml -}}
{{- $_ := set $dashboard "uid" $id -}}
{{- $_ = set $dashboard "title" (printf "Class drift: %s/%s" .Release.Namespace .Release.Name) -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "cdm.metadata" (list . "dashboard" "-dashboard") | nindent 2 }}
    {{- with .Values.dashboard.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
data:
  # Grafana's sidecar puts the files of all namespaces in one folder.
  {{ $id }}.json: |
    {{- toPrettyJson $dashboard | nindent 4 }}
{{- end }}
