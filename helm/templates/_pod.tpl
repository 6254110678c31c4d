{{/*
In these templates, OWN is the section of the values for one kind of pod, such as `.Values.ingest`.
A value that an earlier chart lacks is read with a default, because `helm upgrade --reuse-values` does not add it.
*/}}

{{/* Takes (list $ COMPONENT OWN). */}}
{{- define "cdm.podMetadata" -}}
{{- $root := first . -}}
{{- $own := last . -}}
{{- $labels := include "cdm.selector" (initial .) | fromYaml -}}
{{- $checksum := dict "checksum/config" (include "cdm.variables" $root | sha256sum) -}}
labels:
  {{- merge $labels ($own.podLabels | default dict) $root.Values.podLabels ($root.Values.commonLabels | default dict) | toYaml | nindent 2 }}
annotations:
  {{- merge $checksum ($own.podAnnotations | default dict) $root.Values.podAnnotations | toYaml | nindent 2 }}
{{- end }}

{{/* The Secrets' keys that a pod mounts, by folder of /etc/cdm and by file name. Takes (list $ OWN). */}}
{{- define "cdm.secretFiles" -}}
{{- $values := (first .).Values -}}
{{- $folders := dict "kafka" $values.kafka.secretProperties "schema-registry" ($values.schemaRegistry).secretProperties "post-headers" ((last .).post).secretHeaders -}}
{{- with ((last .).post).bodySecret }}{{ $_ := set $folders "post-secret" (dict "secret" .) }}{{ end -}}
{{- range $folder, $files := $folders -}}
{{- if not $files }}{{ $_ := unset $folders $folder }}{{ end -}}
{{- end -}}
{{- toJson $folders -}}
{{- end }}

{{/* What every pod's spec has. Takes (list $ OWN). */}}
{{- define "cdm.podSpec" -}}
{{- $values := (first .).Values -}}
{{- $own := last . -}}
enableServiceLinks: false
automountServiceAccountToken: {{ not (empty $own.serviceAccountName) }}
{{- with $own.serviceAccountName | default $own.hookAccount | default (include "cdm.serviceAccountName" (first .)) }}
serviceAccountName: {{ quote . }}
{{- end }}
securityContext:
  {{- $restricted := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") }}
  {{- merge $restricted ($values.podSecurityContext | default dict) | toYaml | nindent 2 }}
{{- range $field := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
{{- with get $own $field | default (get $values $field) }}
{{ dict $field . | toYaml }}
{{- end }}
{{- end }}
volumes:
  - name: tmp
    emptyDir: {}
  {{- range $folder, $files := include "cdm.secretFiles" . | fromJson }}
  - name: {{ $folder }}
    projected:
      {{- /* 0440, or 0444: without an fsGroup, the files are root's and its group's. */}}
      defaultMode: {{ empty ($values.podSecurityContext).fsGroup | ternary 292 288 }}
      sources:
        {{- range $file, $secret := $files }}
        - secret:
            name: {{ $secret.name | quote }}
            items:
              - key: {{ $secret.key | quote }}
                path: {{ $file | quote }}
        {{- end }}
  {{- end }}
  {{- with concat ($values.extraVolumes | default list) ($own.volumes | default list) }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{/* What every container has. Takes (list $ OWN). */}}
{{- define "cdm.container" -}}
{{- $root := first . -}}
{{- $own := last . -}}
image: {{ $own.image | default (include "cdm.image" $root) | quote }}
imagePullPolicy: {{ $root.Values.image.pullPolicy }}
command: [{{ $own.program | default "cdm" }}]
{{ include "cdm.environment" . }}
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
  {{- range $folder, $_ := include "cdm.secretFiles" . | fromJson }}
  - name: {{ $folder }}
    mountPath: /etc/cdm/{{ $folder }}
    readOnly: true
  {{- end }}
  {{- with concat ($root.Values.extraVolumeMounts | default list) ($own.volumeMounts | default list) }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}
