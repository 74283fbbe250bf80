{{- if .Values.serviceAccount.create }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "marginstream.serviceAccount" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "marginstream.labels" (list . "identity") | nindent 4 }}
  {{- with .Values.serviceAccount.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
automountServiceAccountToken: false
{{- end }}
