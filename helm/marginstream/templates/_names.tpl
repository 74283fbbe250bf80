{{- define "marginstream.name" -}}
{{- default .Chart.Name .Values.nameOverride | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{/* A StatefulSet's name is at most 52 characters, since its pods' revision label adds a hash to it. */}}
{{- define "marginstream.fullname" -}}
{{- $name := include "marginstream.name" . -}}
{{- $joined := ternary .Release.Name (printf "%s-%s" .Release.Name $name) (contains $name .Release.Name) -}}
{{- default $joined .Values.fullnameOverride | trunc 52 | trimSuffix "-" -}}
{{- end -}}

{{- define "marginstream.releaseSelector" -}}
app.kubernetes.io/name: {{ include "marginstream.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* Gives the labels that select a component's pods. Takes (list $ component). */}}
{{- define "marginstream.selector" -}}
{{ include "marginstream.releaseSelector" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end -}}

{{/* Gives a resource's labels. Takes (list $ component), and any further labels as a third item. */}}
{{- define "marginstream.labels" -}}
{{- $ := first . -}}
{{- $labels := include "marginstream.selector" (slice . 0 2) | fromYaml -}}
{{- $_ := set $labels "app.kubernetes.io/version" $.Chart.AppVersion -}}
{{- $_ := set $labels "app.kubernetes.io/managed-by" $.Release.Service -}}
{{- $_ := set $labels "helm.sh/chart" (printf "%s-%s" $.Chart.Name $.Chart.Version | replace "+" "_") -}}
{{- merge $labels (ternary (last .) dict (eq (len .) 3) | default dict) $.Values.commonLabels | toYaml -}}
{{- end -}}

{{- define "marginstream.image" -}}
{{- with .Values.image -}}
{{- with .registry }}{{ . }}/{{ end }}{{ .repository }}
{{- if .digest }}@{{ .digest }}{{ else }}:{{ .tag | default $.Chart.AppVersion }}{{ end -}}
{{- end -}}
{{- end -}}

{{- define "marginstream.serviceAccount" -}}
{{- $made := ternary (include "marginstream.fullname" .) "default" .Values.serviceAccount.create -}}
{{- default $made .Values.serviceAccount.name -}}
{{- end -}}

{{/* Gives the lowest number of workers that will run, with or without KEDA. */}}
{{- define "marginstream.workersMin" -}}
{{- with .Values -}}
{{- ternary (min .keda.minReplicas .keda.maxReplicas .kafka.partitions) .replicaCount .keda.enabled -}}
{{- end -}}
{{- end -}}

{{/* Selects this release's series: the ServiceMonitor gives them all this job. */}}
{{- define "marginstream.series" -}}
job="{{ include "marginstream.fullname" . }}", namespace="{{ .Release.Namespace }}"
{{- end -}}
