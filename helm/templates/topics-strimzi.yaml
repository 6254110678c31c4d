{{- if eq .Values.topics.createWith "strimzi" -}}
{{- $topics := .Values.topics -}}
{{- $cluster := required "set topics.strimzi.cluster to the name of the Kafka resource" $topics.strimzi.cluster -}}
{{- range $role, $topic := include "cdm.topics" . | fromYaml }}
{{- if or (ne $role "samples") $topics.strimzi.includeSamples }}
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  {{- /* Named for the topic: Strimzi cannot rename one, and releases may share its namespace. */}}
  name: {{ regexReplaceAll "[^a-z0-9]+" (lower $topic) "-" | printf "cdm-%s" | trunc 54 | trimSuffix "-" }}-{{ sha256sum $topic | trunc 8 }}
  namespace: {{ $topics.strimzi.namespace | default $.Release.Namespace | quote }}
  labels:
    {{- include "cdm.labels" (list $ "topics") | nindent 4 }}
    strimzi.io/cluster: {{ $cluster | quote }}
  annotations:
    # Deleting this resource would delete the topic.
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Delete=false,Prune=false
spec:
  topicName: {{ $topic | quote }}
  partitions: {{ int $topics.partitions }}
  {{- with $topics.replicationFactor }}
  replicas: {{ int . }}
  {{- end }}
  {{- if eq $role "state" }}
  config:
    cleanup.policy: compact
    segment.bytes: "52428800"
  {{- end }}
{{- end }}
{{- end }}
{{- end }}
