{{/* Unless it says otherwise, each template here takes (list $ component values), with the component's own values. */}}

{{- define "marginstream.podMetadata" -}}
{{- $own := last . -}}
labels: {{- include "marginstream.labels" (list (first .) (index . 1) $own.podLabels) | nindent 2 }}
{{- with $own.podAnnotations }}
annotations: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end -}}

{{- define "marginstream.pod" -}}
{{- $own := last . -}}
{{- $ := first . -}}
serviceAccountName: {{ include "marginstream.serviceAccount" $ }}
automountServiceAccountToken: false
# A Service named marginstream would otherwise set MARGINSTREAM_PORT, which is one of the desk's settings.
enableServiceLinks: false
{{- with $.Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- if $.Values.podSecurityContext.enabled }}
securityContext: {{- omit $.Values.podSecurityContext "enabled" | toYaml | nindent 2 }}
{{- end }}
{{- range $name := list "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
{{- with index $own $name }}
{{ $name }}: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "marginstream.container" -}}
{{- $own := last . -}}
{{- $ := first . -}}
name: {{ index . 1 }}
image: {{ include "marginstream.image" $ | quote }}
imagePullPolicy: {{ $.Values.image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
{{- if $.Values.containerSecurityContext.enabled }}
securityContext: {{- omit $.Values.containerSecurityContext "enabled" | toYaml | nindent 2 }}
{{- end }}
{{- with $own.resources }}
resources: {{- toYaml . | nindent 2 }}
{{- end }}
{{- if or $own.extraEnvVarsCM $own.extraEnvVarsSecret }}
envFrom:
  {{- with $own.extraEnvVarsCM }}
  - configMapRef: {name: {{ quote . }}}
  {{- end }}
  {{- with $own.extraEnvVarsSecret }}
  - secretRef: {name: {{ quote . }}}
  {{- end }}
{{- end }}
{{- end -}}

{{- define "marginstream.env" -}}
{{ include "marginstream.kafkaEnv" (initial .) }}
{{- with (last .).extraEnvVars }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{- define "marginstream.volumeMounts" -}}
{{- $values := (first .).Values -}}
- {name: tmp, mountPath: /tmp}
{{- if $values.parameters.existingClaim }}
- {name: parameters, mountPath: {{ quote $values.parameters.mountPath }}, readOnly: true}
{{- end }}
{{- if $values.kafka.caSecret }}
- {name: kafka-ca, mountPath: /etc/marginstream/kafka-ca, readOnly: true}
{{- end }}
{{- if include "marginstream.credentials" (initial .) }}
- {name: kafka-auth, mountPath: /etc/marginstream/kafka-auth, readOnly: true}
{{- end }}
{{- with (last .).extraVolumeMounts }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{- define "marginstream.volumes" -}}
{{- $values := (first .).Values -}}
- {name: tmp, emptyDir: {}}
{{- with $values.parameters.existingClaim }}
- name: parameters
  persistentVolumeClaim: {claimName: {{ quote . }}, readOnly: true}
{{- end }}
{{- with $values.kafka.caSecret }}
- name: kafka-ca
  secret:
    secretName: {{ quote . }}
    items:
      - {key: {{ quote $values.kafka.secretKeys.ca }}, path: ca.crt}
{{- end }}
{{- with include "marginstream.credentials" (initial .) | fromYaml }}
- name: kafka-auth
  secret:
    secretName: {{ quote .secret }}
    items: {{- toYaml .items | nindent 6 }}
{{- end }}
{{- with (last .).extraVolumes }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{/* Every part that loads parameters shares the next three templates. Each takes $. */}}

{{/* At least one parameter root is always set. With none, an event could name any file in the pod, its Secrets too. */}}
{{- define "marginstream.roots" -}}
{{- range prepend .Values.parameters.extraRoots .Values.parameters.mountPath }}
- {{ printf "--parameter-root=%s" . | quote }}
{{- end }}
{{- end -}}

{{- define "marginstream.serviceEnv" -}}
- {name: MARGINSTREAM_HOST, value: {{ quote .Values.listenAddress }}}
- {name: MARGINSTREAM_LOG_LEVEL, value: {{ .Values.logLevel }}}
- {name: MARGINSTREAM_CACHE_GB, value: {{ quote .Values.parameters.cacheGB }}}
- {name: MARGINSTREAM_VERSIONS_KEPT, value: {{ quote .Values.parameters.versionsKept }}}
{{- end -}}

{{- define "marginstream.probes" -}}
{{- range $name, $path := dict "startupProbe" "/readyz" "readinessProbe" "/readyz" "livenessProbe" "/healthz" }}
{{- $probe := index $.Values $name }}
{{- if $probe.enabled }}
{{ $name }}:
  httpGet: {path: {{ $path }}, port: http}
  {{- omit $probe "enabled" | toYaml | nindent 2 }}
{{- end }}
{{- end }}
{{- end -}}

{{/* notify and the archive share the next two templates. */}}

{{/* Begins a Deployment of one pod, up to its container's args. It has no start-up probe, since a restart would not hasten it. */}}
{{- define "marginstream.singleDeployment" -}}
{{- $ := first . -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "marginstream.fullname" $ }}-{{ index . 1 }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "marginstream.labels" (initial .) | nindent 4 }}
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {{- include "marginstream.selector" (initial .) | nindent 6 }}
  template:
    metadata: {{- include "marginstream.podMetadata" . | nindent 6 }}
    spec:
      {{- include "marginstream.pod" . | nindent 6 }}
      containers:
        - {{ include "marginstream.container" . | indent 10 | trim }}
          ports:
            - {name: http, containerPort: {{ (last .).containerPorts.metrics }}}
          {{- with omit (include "marginstream.probes" $ | fromYaml) "startupProbe" }}
          {{- toYaml . | nindent 10 }}
          {{- end }}
{{- end -}}

{{- define "marginstream.metricsService" -}}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "marginstream.fullname" (first .) }}-{{ index . 1 }}
  namespace: {{ (first .).Release.Namespace | quote }}
  labels: {{- include "marginstream.labels" (initial .) | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "marginstream.selector" (initial .) | nindent 4 }}
  ports:
    - {name: metrics, port: {{ (last .).containerPorts.metrics }}, targetPort: http}
{{- end -}}
