{{- if .Values.desk.enabled }}
{{- $name := printf "%s-desk" (include "marginstream.fullname" .) }}
{{- $own := .Values.desk }}
{{- $desk := list . "desk" }}
{{- $part := list . "desk" $own }}
{{- /* Helm's --reuse-values gives a release that was installed from an earlier chart no `oidc`. */}}
{{- $oidc := $own.oidc | default dict }}
{{- if not (or $own.existingSecret $own.accessSecret $oidc.issuer) }}
{{- fail "the desk needs desk.existingSecret with its bearer token, desk.accessSecret or desk.oidc.issuer" }}
{{- end }}
{{- if and $oidc.issuer (not (or $own.accessSecret $oidc.firmsClaim)) }}
{{- fail "nobody who signs in would see a firm; set desk.accessSecret or desk.oidc.firmsClaim" }}
{{- end }}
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
            {{- if $own.existingSecret }}
            - {name: MARGINSTREAM_DESK_TOKEN_FILE, value: /etc/marginstream/desk/token}
            {{- end }}
            {{- if $own.accessSecret }}
            - {name: MARGINSTREAM_ACCESS_FILE, value: /etc/marginstream/access/access.toml}
            {{- end }}
            {{- if $oidc.issuer }}
            - {name: MARGINSTREAM_OIDC_ISSUER, value: {{ quote $oidc.issuer }}}
            - {name: MARGINSTREAM_OIDC_CLIENT_ID, value: {{ required "sign-in needs desk.oidc.clientId" $oidc.clientId | quote }}}
            - {name: MARGINSTREAM_OIDC_CLIENT_SECRET_FILE, value: /etc/marginstream/oidc/client-secret}
            - {name: MARGINSTREAM_PUBLIC_URL, value: {{ required "sign-in needs desk.oidc.publicUrl" $oidc.publicUrl | quote }}}
            - {name: MARGINSTREAM_OIDC_SCOPE, value: {{ quote $oidc.scope }}}
            - {name: MARGINSTREAM_OIDC_GROUPS_CLAIM, value: {{ quote $oidc.groupsClaim }}}
            - {name: MARGINSTREAM_OIDC_FIRMS_CLAIM, value: {{ quote $oidc.firmsClaim }}}
            - {name: MARGINSTREAM_SIGN_IN_HOURS, value: {{ quote $oidc.signInHours }}}
            {{- end }}
            {{- include "marginstream.serviceEnv" . | nindent 12 }}
            {{- include "marginstream.env" $part | nindent 12 }}
          ports:
            - {name: http, containerPort: {{ $own.containerPorts.http }}}
          {{- include "marginstream.probes" . | trim | nindent 10 }}
          volumeMounts:
            - {name: cache, mountPath: /var/cache/marginstream}
            {{- if $own.existingSecret }}
            - {name: token, mountPath: /etc/marginstream/desk, readOnly: true}
            {{- end }}
            {{- if $own.accessSecret }}
            - {name: access, mountPath: /etc/marginstream/access, readOnly: true}
            {{- end }}
            {{- if $oidc.issuer }}
            - {name: oidc, mountPath: /etc/marginstream/oidc, readOnly: true}
            {{- end }}
            {{- include "marginstream.volumeMounts" $part | nindent 12 }}
      volumes:
        - {name: cache, emptyDir: {sizeLimit: {{ .Values.persistence.size }}}}
        {{- if $own.existingSecret }}
        - name: token
          secret:
            secretName: {{ quote $own.existingSecret }}
            items:
              - {key: {{ quote $own.existingSecretKey }}, path: token}
        {{- end }}
        {{- if $own.accessSecret }}
        - name: access
          secret:
            secretName: {{ quote $own.accessSecret }}
            items:
              - {key: {{ quote $own.accessSecretKey }}, path: access.toml}
        {{- end }}
        {{- if $oidc.issuer }}
        - name: oidc
          secret:
            secretName: {{ required "sign-in needs desk.oidc.existingSecret" $oidc.existingSecret | quote }}
            items:
              - {key: {{ quote $oidc.existingSecretKey }}, path: client-secret}
        {{- end }}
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
