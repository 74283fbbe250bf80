{{- $name := include "marginstream.fullname" . }}
{{- with .Values.metrics.serviceMonitor }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ $name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "marginstream.labels" (list $ "monitoring" .labels) | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "marginstream.releaseSelector" $ | nindent 6 }}
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [worker, desk, watcher, notify, archive]}
  endpoints:
    {{- $interval := .interval }}
    {{- /* The desk serves its metrics on the port of its page. */}}
    {{- range list "metrics" "http" }}
    - port: {{ . }}
      path: /metrics
      interval: {{ $interval }}
      # The alerts and the dashboard select one job, and each Service would otherwise give its own.
      relabelings:
        - {action: replace, targetLabel: job, replacement: {{ quote $name }}}
    {{- end }}
{{- end }}
{{- end }}

{{- with $own := .Values.metrics.prometheusRule }}
{{- if .enabled }}
{{- $text := $.Files.Get "files/alerts.yaml" | replace "job=\"marginstream\"" (include "marginstream.series" $) }}
{{- $group := ($text | replace "docs/operations/runbook.md" .runbookUrl | fromYaml).groups | first }}
{{- $rules := list }}
{{- $unknown := concat .disabled (keys .overrides) }}
{{- range $group.rules }}
{{- $unknown = without $unknown .alert }}
{{- if not (has .alert $own.disabled) }}
{{- $rules = mergeOverwrite . (get $own.overrides .alert | default dict) | append $rules }}
{{- end }}
{{- end }}
{{- with $unknown }}{{ fail (printf "metrics.prometheusRule names no such alert: %s" (join ", " .)) }}{{ end }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ $name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "marginstream.labels" (list $ "monitoring" .labels) | nindent 4 }}
spec:
  groups:
    - name: {{ $group.name }}
      rules: {{- toYaml $rules | nindent 8 }}
{{- end }}
{{- end }}

{{- with .Values.metrics.dashboard }}
{{- if .enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}-dashboard
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "marginstream.labels" (list $ "monitoring" .labels) | nindent 4 }}
data:
  marginstream.json: | {{- $.Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
{{- end }}
