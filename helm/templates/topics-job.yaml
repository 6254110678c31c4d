{{- if eq .Values.topics.createWith "job" -}}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "cdm.metadata" (list . "topics" "-topics") | nindent 2 }}
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    # A failed Job stays, so that its log can be read.
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 3
  template:
    metadata:
      {{- include "cdm.podMetadata" (list . "topics") | nindent 6 }}
    spec:
      {{- include "cdm.podSpec" (list . dict) | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: topics
          {{- include "cdm.container" (list . dict) | nindent 10 }}
          {{- include "cdm.inlineEnv" . | nindent 10 }}
          args:
            - topics
            - create
            - --partitions={{ int .Values.topics.partitions }}
            {{- with .Values.topics.replicationFactor }}
            - --replication-factor={{ int . }}
            {{- end }}
{{- end }}
