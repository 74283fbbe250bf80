{{- if .Values.desk.enabled }}
{{- $name := printf "%s-desk" (include "marginstream.fullname" .) }}
{{- $own := .Values.desk }}
{{- $desk := list . "desk" }}
{{- $part := list . "desk" $own }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "marginstream.labels" $desk | nindent 4 }}
spec:
  replicas: {{ $own.replicaCount }}
  selector:
    matchLabels: {{- include "marginstream.selector" $desk | nindent 6 }}
  template:
    metadata: {{- include "marginstream.podMetadata" $part | nindent 6 }}
    spec:
      {{- include "marginstream.pod" $part | nindent 6 }}
      containers:
        - {{ include "marginstream.container" $part | indent 10 | trim }}
          args:
            - desk
            {{- include "marginstream.roots" . | trim | nindent 12 }}
            {{- range $own.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - {name: MARGINSTREAM_PORT, value: {{ quote $own.containerPorts.http }}}
            - {name: MARGINSTREAM_DESK_TOKEN_FILE, value: /etc/marginstream/desk/token}
            {{- include "marginstream.serviceEnv" . | nindent 12 }}
            {{- include "marginstream.env" $part | nindent 12 }}
          ports:
            - {name: http, containerPort: {{ $own.containerPorts.http }}}
          {{- include "marginstream.probes" . | trim | nindent 10 }}
          volumeMounts:
            - {name: cache, mountPath: /var/cache/marginstream}
            - {name: token, mountPath: /etc/marginstream/desk, readOnly: true}
            {{- include "marginstream.volumeMounts" $part | nindent 12 }}
      volumes:
        - {name: cache, emptyDir: {sizeLimit: {{ .Values.persistence.size }}}}
        - name: token
          secret:
            secretName: {{ required "the desk needs desk.existingSecret, with its bearer token" $own.existingSecret | quote }}
            items:
              - {key: {{ quote $own.existingSecretKey }}, path: token}
        {{- include "marginstream.volumes" $part | nindent 8 }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "marginstream.labels" $desk | nindent 4 }}
  {{- with $own.service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $own.service.type }}
  selector: {{- include "marginstream.selector" $desk | nindent 4 }}
  ports:
    - {name: http, port: {{ $own.service.port }}, targetPort: http}
{{- end }}
