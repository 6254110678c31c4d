{{/* At most 44 characters, which leaves room for every suffix. A hash keeps cut names apart. */}}
{{- define "cdm.fullname" -}}
{{- $name := contains "cdm" .Release.Name | ternary .Release.Name (printf "%s-cdm" .Release.Name) -}}
{{- if or (gt (len $name) 44) (not (regexMatch "^[a-z][a-z0-9-]*$" $name)) -}}
{{- $name = printf "cdm-%s-%s" ($name | replace "." "-" | trunc 31 | trimAll "-") (sha256sum $name | trunc 8) -}}
{{- end -}}
{{- $name -}}
{{- end }}

{{- define "cdm.image" -}}
{{- printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion | include "cdm.text") -}}
{{- end }}

{{/* What the release owns on Kafka starts with this. A namespace has no dot, so no two releases share it. */}}
{{- define "cdm.kafkaPrefix" -}}
{{- printf "%s.%s" .Release.Namespace .Release.Name -}}
{{- end }}

{{- define "cdm.groupId" -}}
{{- .Values.kafka.groupId | default (include "cdm.kafkaPrefix" .) -}}
{{- end }}

{{/* The four topics' names, by role. */}}
{{- define "cdm.topics" -}}
{{- $prefix := include "cdm.kafkaPrefix" . -}}
samples: {{ .Values.topics.samples | quote }}
state: {{ .Values.topics.state | default (printf "%s.state" $prefix) | quote }}
alerts: {{ .Values.topics.alerts | default (printf "%s.alerts" $prefix) | quote }}
dead-letters: {{ .Values.topics.deadLetters | default (printf "%s.dead-letters" $prefix) | quote }}
{{- end }}

{{/* This and cdm.labels take (list $ COMPONENT). */}}
{{- define "cdm.selector" -}}
{{- $root := first . -}}
app.kubernetes.io/name: {{ $root.Chart.Name }}
app.kubernetes.io/instance: {{ $root.Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "cdm.labels" -}}
{{- $root := first . -}}
{{ include "cdm.selector" . }}
app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $root.Release.Service }}
helm.sh/chart: {{ printf "%s-%s" $root.Chart.Name $root.Chart.Version | replace "+" "_" }}
{{- end }}

{{/* Takes (list $ COMPONENT SUFFIX). It ends in the labels, so a caller can add to them. */}}
{{- define "cdm.metadata" -}}
{{- $root := first . -}}
name: {{ include "cdm.fullname" $root }}{{ last . }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- include "cdm.labels" (initial .) | nindent 2 }}
{{- end }}
