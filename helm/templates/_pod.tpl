{{/* Takes (list $ COMPONENT). */}}
{{- define "cdm.podMetadata" -}}
{{- $root := first . -}}
{{- $checksum := dict "checksum/config" (include "cdm.variables" $root | sha256sum) -}}
labels:
  {{- merge (include "cdm.selector" . | fromYaml) $root.Values.podLabels | toYaml | nindent 2 }}
annotations:
  {{- merge $checksum $root.Values.podAnnotations | toYaml | nindent 2 }}
{{- end }}

{{/* What every pod's spec has. Takes (list $ OWN), where OWN holds that pod's own values. */}}
{{- define "cdm.podSpec" -}}
{{- $values := (first .).Values -}}
{{- $own := last . -}}
enableServiceLinks: false
automountServiceAccountToken: {{ not (empty $own.serviceAccountName) }}
securityContext:
  {{- $restricted := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") }}
  {{- merge $restricted ($values.podSecurityContext | default dict) | toYaml | nindent 2 }}
{{- range $field := list "serviceAccountName" "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
{{- with get $own $field | default (get $values $field) }}
{{ dict $field . | toYaml }}
{{- end }}
{{- end }}
volumes:
  - name: tmp
    emptyDir: {}
  {{- with $values.kafka.secretProperties }}
  - name: kafka
    projected:
      defaultMode: 288  # 0440
      sources:
        {{- range $property, $secret := . }}
        - secret:
            name: {{ $secret.name | quote }}
            items:
              - key: {{ $secret.key | quote }}
                path: {{ $property }}
        {{- end }}
  {{- end }}
  {{- with $own.volumes }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{/* What every container has. Takes (list $ OWN), like cdm.podSpec. */}}
{{- define "cdm.container" -}}
{{- $root := first . -}}
{{- $own := last . -}}
image: {{ $own.image | default (include "cdm.image" $root) | quote }}
imagePullPolicy: {{ $root.Values.image.pullPolicy }}
command: [cdm]
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
resources:
  {{- $own.resources | default $root.Values.resources | toYaml | nindent 2 }}
volumeMounts:
  - name: tmp
    mountPath: /tmp
  {{- if $root.Values.kafka.secretProperties }}
  - name: kafka
    mountPath: /etc/cdm/kafka
    readOnly: true
  {{- end }}
  {{- with $own.volumeMounts }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}
