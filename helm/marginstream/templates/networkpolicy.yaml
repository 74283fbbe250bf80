{{- if .Values.networkPolicy.enabled }}
{{- $own := .Values.networkPolicy }}
{{- $release := include "marginstream.releaseSelector" . | fromYaml | dict "matchLabels" | toJson }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "marginstream.fullname" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "marginstream.labels" (list . "network") | nindent 4 }}
spec:
  podSelector: {{ $release }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - {protocol: TCP, port: {{ .Values.containerPorts.metrics }}}
        {{- if .Values.desk.enabled }}
        - {protocol: TCP, port: {{ .Values.desk.containerPorts.http }}}
        {{- end }}
        {{- range list .Values.watcher .Values.notify .Values.archive }}
        {{- if .enabled }}
        - {protocol: TCP, port: {{ .containerPorts.metrics }}}
        {{- end }}
        {{- end }}
      {{- if not $own.allowExternal }}
      from:
        - podSelector: {{ $release }}
      {{- end }}
    {{- with $own.extraIngress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  egress:
    {{- if $own.allowExternalEgress }}
    - {}
    {{- else }}
    {{- $ports := list }}
    {{- range splitList "," .Values.kafka.bootstrap }}
    {{- $ports = regexFind ":[0-9]+$" (trim .) | trimPrefix ":" | default "9092" | append $ports }}
    {{- end }}
    - ports:
        - {protocol: UDP, port: 53}
        - {protocol: TCP, port: 53}
        {{- range uniq $ports }}
        - {protocol: TCP, port: {{ . }}}
        {{- end }}
    - to:
        - podSelector: {{ $release }}
    {{- with $own.extraEgress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
    {{- end }}
{{- end }}
