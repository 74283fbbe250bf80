{{- $name := include "marginstream.fullname" . }}
{{- $resources := dict "requests" (dict "cpu" "50m" "memory" "64Mi") "limits" (dict "memory" "64Mi") }}
{{- $part := list . "test" (dict "resources" $resources "nodeSelector" .Values.nodeSelector "tolerations" .Values.tolerations) }}
apiVersion: v1
kind: Pod
metadata:
  name: {{ $name }}-test
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "marginstream.labels" (list . "test") | nindent 4 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- include "marginstream.pod" $part | nindent 2 }}
  restartPolicy: Never
  containers:
    - {{ include "marginstream.container" $part | indent 6 | trim }}
      command:
        - python
        - -m
        - marginstream.image.probe
        {{- range include "marginstream.workersMin" . | int | until }}
        - http://{{ $name }}-{{ . }}.{{ $name }}:{{ $.Values.containerPorts.metrics }}/readyz
        {{- end }}
        {{- if .Values.desk.enabled }}
        - http://{{ $name }}-desk:{{ .Values.desk.service.port }}/readyz
        {{- end }}
        {{- range $part := list "notify" "archive" }}
        {{- if (index $.Values $part).enabled }}
        - http://{{ $name }}-{{ $part }}:{{ (index $.Values $part).containerPorts.metrics }}/readyz
        {{- end }}
        {{- end }}
