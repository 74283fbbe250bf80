{{- if .Values.watcher.enabled }}
{{- $own := .Values.watcher }}
{{- $watcher := list . "watcher" }}
{{- $part := list . "watcher" $own }}
{{- if not (or .Values.parameters.existingClaim $own.extraVolumeMounts) }}
{{- fail "the watcher needs a folder: set parameters.existingClaim" }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "marginstream.fullname" . }}-watcher
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "marginstream.labels" $watcher | nindent 4 }}
spec:
  # Two watchers could each send the same set.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {{- include "marginstream.selector" $watcher | nindent 6 }}
  template:
    metadata: {{- include "marginstream.podMetadata" $part | nindent 6 }}
    spec:
      {{- include "marginstream.pod" $part | nindent 6 }}
      containers:
        - {{ include "marginstream.container" $part | indent 10 | trim }}
          args:
            - publish
            - parameters
            - {{ printf "--watch=%s" (printf "%s/%s" .Values.parameters.mountPath $own.folder | clean) | quote }}
            - {{ printf "--house=%s" $own.house | quote }}
            - --settle-seconds={{ $own.settleSeconds }}
            {{- with $own.cycles }}
            - {{ printf "--cycles=%s" (join "," .) | quote }}
            {{- end }}
            {{- range $own.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - {name: MARGINSTREAM_HOST, value: {{ quote .Values.listenAddress }}}
            - {name: MARGINSTREAM_WATCH_OPS_PORT, value: {{ quote $own.containerPorts.metrics }}}
            - {name: MARGINSTREAM_CACHE_DIR, value: /tmp/parameter-cache}
            {{- include "marginstream.env" $part | nindent 12 }}
          ports:
            - {name: http, containerPort: {{ $own.containerPorts.metrics }}}
          volumeMounts: {{- include "marginstream.volumeMounts" $part | nindent 12 }}
      volumes: {{- include "marginstream.volumes" $part | nindent 8 }}
---
{{ include "marginstream.metricsService" $part }}
{{- end }}
