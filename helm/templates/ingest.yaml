{{- if (.Values.ingest).enabled -}}
{{- $own := .Values.ingest -}}
{{- $topic := required "set ingest.topic to the topic to copy" $own.topic -}}
{{- if eq $topic .Values.topics.samples -}}
{{- if or $own.pack (not (or .Values.settings.errorBudget .Values.settings.shareChange)) -}}
{{- fail "ingest.topic must differ from topics.samples, unless ingest is only to add outcomes: that needs settings.errorBudget or shareChange, and no ingest.pack" -}}
{{- end -}}
{{- else if include "cdm.topics" . | fromYaml | values | has $topic -}}
{{- fail "ingest.topic must differ from the release's own topics" -}}
{{- end -}}
{{- if eq ($own.groupId | default "") (include "cdm.groupId" .) -}}
{{- fail "ingest.groupId must differ from the workers' group" -}}
{{- end -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "cdm.metadata" (list . "ingest" "-ingest") | nindent 2 }}
spec:
  # One process merges all the partitions by time. A second one would only stand by.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      {{- include "cdm.selector" (list . "ingest") | nindent 6 }}
  template:
    metadata:
      {{- include "cdm.podMetadata" (list . "ingest" $own) | nindent 6 }}
    spec:
      {{- include "cdm.podSpec" (list . $own) | nindent 6 }}
      terminationGracePeriodSeconds: {{ int .Values.terminationGracePeriodSeconds }}
      containers:
        - name: ingest
          {{- include "cdm.container" (list . $own) | nindent 10 }}
          args:
            - ingest
            - --topic={{ $topic }}
            {{- if $own.pack }}
            - --pack
            {{- end }}
            {{- with $own.groupId }}
            - {{ include "cdm.literal" (printf "--group=%s" .) }}
            {{- end }}
          {{- include "cdm.port" . | nindent 10 }}
          {{- include "cdm.probes" . | nindent 10 }}
{{- end }}
