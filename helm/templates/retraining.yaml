{{- if .Values.retraining.enabled -}}
{{- $own := .Values.retraining -}}
{{- $group := $own.groupId | default (printf "%s.retraining" (include "cdm.groupId" .)) -}}
{{- if eq $group (include "cdm.groupId" .) -}}
{{- fail "retraining.groupId must differ from the workers' group" -}}
{{- end -}}
{{- /* --exec goes to a shell, so each word is quoted to arrive as it was written. */ -}}
{{- $words := list -}}
{{- range $own.command -}}
{{- $words = append $words (include "cdm.text" . | replace "'" `'\''` | printf "'%s'") -}}
{{- end -}}
{{- $command := join " " $words | required "set retraining.command to the command to run for each alert" -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "cdm.metadata" (list . "retraining" "-retraining") | nindent 2 }}
spec:
  replicas: 1
  # One job at a time, during an upgrade too.
  strategy:
    type: Recreate
  selector:
    matchLabels:
      {{- include "cdm.selector" (list . "retraining") | nindent 6 }}
  template:
    metadata:
      {{- include "cdm.podMetadata" (list . "retraining") | nindent 6 }}
    spec:
      {{- include "cdm.podSpec" (list . $own) | nindent 6 }}
      terminationGracePeriodSeconds: {{ int $own.terminationGracePeriodSeconds }}
      containers:
        - name: retraining
          {{- include "cdm.container" (list . $own) | nindent 10 }}
          args:
            - alerts
            - {{ include "cdm.literal" (printf "--group=%s" $group) }}
            - {{ include "cdm.literal" (printf "--exec=%s" $command) }}
          envFrom:
            - configMapRef:
                name: {{ include "cdm.fullname" . }}
            {{- with $own.envFrom }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- with $own.env }}
          env:
            {{- toYaml . | nindent 12 }}
          {{- end }}
{{- end }}
