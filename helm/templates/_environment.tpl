{{/* A value as text. Helm reads every number as a float, and would print a million as 1e+06. */}}
{{- define "cdm.text" -}}
{{- if kindIs "string" . }}{{ . }}
{{- else if kindIs "slice" . }}{{ join "," . }}
{{- else }}{{ toJson . }}
{{- end -}}
{{- end }}

{{/* Quotes text for a pod's args or env, where Kubernetes would expand $(NAME) and shorten $$. */}}
{{- define "cdm.literal" -}}
{{- include "cdm.text" . | replace "$" "$$" | toJson -}}
{{- end }}

{{- define "cdm.propertyVariable" -}}
CDM_KAFKA_{{ . | replace "_" "__" | replace "." "_" | upper }}
{{- end }}

{{/* Every CDM_* variable, as a map. Secrets appear only as the paths of their files. */}}
{{- define "cdm.variables" -}}
{{- $kafka := .Values.kafka -}}
{{- $topics := include "cdm.topics" . | fromYaml -}}
CDM_BOOTSTRAP_SERVERS: {{ required "set kafka.bootstrapServers to your brokers, as host:port" $kafka.bootstrapServers | quote }}
CDM_GROUP_ID: {{ include "cdm.groupId" . | quote }}
CDM_SAMPLES_TOPIC: {{ $topics.samples | quote }}
CDM_STATE_TOPIC: {{ $topics.state | quote }}
CDM_ALERTS_TOPIC: {{ $topics.alerts | quote }}
CDM_DEAD_LETTER_TOPIC: {{ get $topics "dead-letters" | quote }}
{{- range $name, $value := .Values.settings }}
{{- if not (kindIs "invalid" $value) }}
CDM_{{ regexReplaceAll "([A-Z])" $name "_${1}" | upper }}: {{ include "cdm.text" $value | toJson }}
{{- end }}
{{- end }}
{{- range $name, $value := $kafka.properties }}
{{- if hasKey $kafka.secretProperties $name }}
{{- fail (printf "%s is in both kafka.properties and kafka.secretProperties" $name) }}
{{- end }}
{{- if regexMatch `\.(password|passphrase|secret|key\.pem)$` $name }}
{{- fail (printf "%s is a secret: name its Secret in kafka.secretProperties" $name) }}
{{- end }}
{{ include "cdm.propertyVariable" $name }}: {{ include "cdm.text" $value | toJson }}
{{- end }}
{{- range $name, $_ := $kafka.secretProperties }}
{{ include "cdm.propertyVariable" $name }}{{ if not (hasSuffix ".location" $name) }}_FILE{{ end }}: /etc/cdm/kafka/{{ $name }}
{{- end }}
{{- end }}

{{/* The same as a container's env, for Jobs: a hook runs before the ConfigMap is made or changed. */}}
{{- define "cdm.inlineEnv" -}}
env:
  {{- range $name, $value := include "cdm.variables" . | fromYaml }}
  - name: {{ $name }}
    value: {{ include "cdm.literal" $value }}
  {{- end }}
{{- end }}
