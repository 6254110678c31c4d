{{/* Refuses what the schema cannot, and what would otherwise show only in the log of a pod that fails. */}}
{{- define "cdm.checks" -}}
{{- $settings := .Values.settings -}}
{{- if include "cdm.topics" . | fromYaml | values | uniq | len | gt 4 -}}
{{- fail "topics.samples, state, alerts and deadLetters must be four different topics" -}}
{{- end -}}
{{- $paths := list $settings.labelField $settings.featuresField $settings.predictionField $settings.versionField $settings.timeField | compact -}}
{{- if ne (len $paths) (len (uniq $paths)) -}}
{{- fail "settings.labelField, featuresField, predictionField, versionField and timeField must differ" -}}
{{- end -}}
{{- if lt ($settings.referenceSize | default 256 | int) ($settings.bins | default 16 | mul 2 | int) -}}
{{- fail "settings.referenceSize must be at least twice settings.bins" -}}
{{- end -}}
{{- if and (eq ($settings.alertOn | default "") "errors") (not $settings.predictionField) -}}
{{- fail "settings.alertOn: errors needs settings.predictionField" -}}
{{- end -}}
{{- if and $settings.breaks (not $settings.window) -}}
{{- fail "settings.breaks needs settings.window" -}}
{{- end -}}
{{- if ne (kindIs "invalid" $settings.errorTarget) (kindIs "invalid" $settings.errorBudget) -}}
{{- fail "settings.errorTarget and settings.errorBudget go together: set both" -}}
{{- end -}}
{{- if and (or $settings.errorBudget (not (kindIs "invalid" $settings.predictionThreshold))) (not $settings.predictionField) -}}
{{- fail "settings.errorBudget and settings.predictionThreshold need settings.predictionField" -}}
{{- end -}}
{{- if regexMatch "://[^/]*@" ((.Values.schemaRegistry).url | default "") -}}
{{- fail "schemaRegistry.url holds a login: name its Secret in schemaRegistry.secretProperties, as basic.auth.user.info" -}}
{{- end -}}
{{- if and (.Values.serviceAccount).annotations (not .Values.serviceAccount.create) -}}
{{- fail "serviceAccount.annotations needs serviceAccount.create" -}}
{{- end -}}
{{- end }}
