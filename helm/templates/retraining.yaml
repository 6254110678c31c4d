{{- if .Values.retraining.enabled -}}
{{- $own := deepCopy .Values.retraining -}}
{{- $post := $own.post | default dict -}}
{{- $group := $own.groupId | default (printf "%s.retraining" (include "cdm.groupId" .)) -}}
{{- if eq $group (include "cdm.groupId" .) -}}
{{- fail "retraining.groupId must differ from the workers' group" -}}
{{- end -}}
{{- if list $own.command $post.url $post.secretUrl | compact | len | ne 1 -}}
{{- fail "set retraining.command, retraining.post.url or retraining.post.secretUrl: one of them" -}}
{{- end -}}
{{- if and $own.command (or $post.headers $post.secretHeaders $post.body $post.bodyTemplate $post.bodySecret) -}}
{{- fail "retraining.post's headers and body are for a webhook, not for a command" -}}
{{- end -}}
{{- if and $post.body $post.bodyTemplate -}}
{{- fail "set retraining.post.body or retraining.post.bodyTemplate, not both" -}}
{{- end -}}
{{- if and (not $post.bodyTemplate) (ne (eq ($post.body | default "") "pagerduty") (not (empty $post.bodySecret))) -}}
{{- fail "retraining.post.bodySecret is needed for the body pagerduty, and is of use only there or in a bodyTemplate" -}}
{{- end -}}
{{- /* The template travels in the pod's own spec, so that a change to it restarts the pod. */ -}}
{{- with $post.bodyTemplate -}}
{{- $item := dict "path" "body.json" "fieldRef" (dict "fieldPath" "metadata.annotations['cdm-worker/body']") -}}
{{- $_ := set $own "podAnnotations" (merge (dict "cdm-worker/body" .) ($own.podAnnotations | default dict)) -}}
{{- $_ = set $own "volumes" (append ($own.volumes | default list) (dict "name" "post-body" "downwardAPI" (dict "items" (list $item)))) -}}
{{- $_ = set $own "volumeMounts" (append ($own.volumeMounts | default list) (dict "name" "post-body" "mountPath" "/etc/cdm/post-body" "readOnly" true)) -}}
{{- end -}}
{{- /* --exec goes to a shell, so each word is quoted to arrive as it was written. */ -}}
{{- $words := list -}}
{{- range $own.command -}}
{{- $words = append $words (include "cdm.text" . | replace "'" `'\''` | printf "'%s'") -}}
{{- end -}}
{{- /* A variable, since cdm 0.1 in the user's image would refuse the flag. */ -}}
{{- $env := list (dict "name" "CDM_ALERTS_HTTP_PORT" "value" (include "cdm.text" .Values.settings.httpPort)) -}}
{{- with $post.secretUrl -}}
{{- $env = append $env (dict "name" "POST_URL" "valueFrom" (dict "secretKeyRef" .)) -}}
{{- end -}}
{{- $_ := set $own "env" (concat $env ($own.env | default list)) -}}
{{- /* retraining.envFrom may replace settings, such as the login. No old pod of this kind outlives an upgrade. */ -}}
{{- $_ = set $own "envFromOverrides" (not (empty $own.envFrom)) -}}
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
      {{- include "cdm.podMetadata" (list . "retraining" $own) | nindent 6 }}
    spec:
      {{- include "cdm.podSpec" (list . $own) | nindent 6 }}
      terminationGracePeriodSeconds: {{ int $own.terminationGracePeriodSeconds }}
      containers:
        - name: retraining
          {{- include "cdm.container" (list . $own) | nindent 10 }}
          args:
            - alerts
            - {{ include "cdm.literal" (printf "--group=%s" $group) }}
            {{- if $words }}
            - {{ include "cdm.literal" (printf "--exec=%s" (join " " $words)) }}
            {{- else if $post.url }}
            - {{ include "cdm.literal" (printf "--post=%s" $post.url) }}
            {{- else }}
            - --post=$(POST_URL)
            {{- end }}
            {{- range $name, $value := $post.headers }}
            {{- if regexMatch "(?i)authorization$" $name }}
            {{- fail (printf "%s is a secret: name its Secret in retraining.post.secretHeaders" $name) }}
            {{- end }}
            - {{ include "cdm.literal" (printf "--header=%s: %s" $name (include "cdm.text" $value)) }}
            {{- end }}
            {{- range $name, $_ := $post.secretHeaders }}
            - --header-file={{ $name }}=/etc/cdm/post-headers/{{ $name }}
            {{- end }}
            {{- with $post.body | default (and $post.bodyTemplate "/etc/cdm/post-body/body.json") }}
            - --body={{ . }}
            {{- end }}
            {{- if $post.bodySecret }}
            - --body-secret-file=/etc/cdm/post-secret/secret
            {{- end }}
            {{- range $own.kinds }}
            - --kind={{ . }}
            {{- end }}
            {{- range $flag := list "batch" "timeout" }}
            {{- with get $own $flag }}
            - --{{ $flag }}={{ . }}
            {{- end }}
            {{- end }}
          {{- include "cdm.port" . | nindent 10 }}
          {{- if $own.probes }}
          {{- include "cdm.probes" . | nindent 10 }}
          {{- end }}
{{- end }}
