{{- if .Values.dashboard.enabled -}}
{{- $id := printf "cdm-%s" (include "cdm.kafkaPrefix" . | sha256sum | trunc 16) -}}
{{- /*
What a counter gained in one bar's time. A series with no sample in the bar before counts whole if its process is
young: increase() would miss all that a new pod counted before its first scrape.
*/ -}}
{{- $gained := cat
  "(last_over_time(${1}${2}[$$__interval]) - last_over_time(${1}${2}[$$__interval] offset $$__interval) >= 0"
  "or last_over_time(${1}${2}[$$__interval]) and ignoring (reason, outcome, kind)"
  "last_over_time(process_start_time_seconds${2}[$$__interval]) > time() - 900 - $$__interval_ms / 1000)" -}}
{{- $text := regexReplaceAll `GAINED\((\w+)(\{\w+\})\)` (.Files.Get "files/dashboard.yaml") $gained -}}
{{- $scraped := include "cdm.scraped" . | fromYaml -}}
{{- range $component, $suffix := $scraped -}}
{{- $text = replace (printf "{%s}" (upper $component)) (include "cdm.matchers" (list $ $suffix)) $text -}}
{{- end -}}
{{- $dashboard := fromYaml $text -}}
{{- $panels := list -}}
{{- range $component := list "worker" "retraining" "ingest" -}}
{{- if hasKey $scraped $component }}{{ $panels = concat $panels (get $dashboard.panels $component) }}{{ end -}}
{{- end -}}
{{- $source := dict "type" "prometheus" "uid" "${datasource}" -}}
{{- range $number, $panel := $panels -}}
{{- $place := dict "x" (mod $number 3 | mul 8) "y" (div $number 3 | mul 8) "w" 8 "h" 8 -}}
{{- $_ := merge $panel (dict "id" (add1 $number) "type" "timeseries" "datasource" $source "gridPos" $place) -}}
{{- end -}}
{{- $_ := set $dashboard "panels" $panels -}}
{{- $_ = set $dashboard "uid" $id -}}
{{- $_ = set $dashboard "title" (printf "Model monitoring: %s/%s" .Release.Namespace (include "cdm.instance" (list . "/"))) -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "cdm.metadata" (list . "dashboard" "-dashboard" .Values.dashboard.labels) | nindent 2 }}
data:
  # Grafana's sidecar puts the files of all namespaces in one folder.
  {{ $id }}.json: |
    {{- toPrettyJson $dashboard | nindent 4 }}
{{- end }}
