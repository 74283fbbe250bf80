{{- $name := include "marginstream.fullname" . }}
{{- $worker := list . "worker" }}
{{- $part := list . "worker" .Values }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "marginstream.labels" $worker | nindent 4 }}
spec:
  {{- if not .Values.keda.enabled }}
  replicas: {{ .Values.replicaCount }}
  {{- end }}
  serviceName: {{ $name }}
  # If the pods started one at a time, the first would restore every partition only to give most of them up.
  podManagementPolicy: Parallel
  updateStrategy: {{- toYaml .Values.updateStrategy | nindent 4 }}
  selector:
    matchLabels: {{- include "marginstream.selector" $worker | nindent 6 }}
  template:
    metadata: {{- include "marginstream.podMetadata" $part | nindent 6 }}
    spec:
      {{- include "marginstream.pod" $part | nindent 6 }}
      terminationGracePeriodSeconds: {{ .Values.terminationGracePeriodSeconds }}
      {{- with .Values.topologySpreadConstraints }}
      topologySpreadConstraints:
        {{- $own := dict "matchLabels" (include "marginstream.selector" $worker | fromYaml) }}
        {{- range . }}
        - {{ set (deepCopy .) "labelSelector" (default $own .labelSelector) | toYaml | indent 10 | trim }}
        {{- end }}
      {{- end }}
      containers:
        - {{ include "marginstream.container" $part | indent 10 | trim }}
          args:
            - worker
            {{- include "marginstream.roots" . | trim | nindent 12 }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - name: MARGINSTREAM_INSTANCE_ID
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - {name: MARGINSTREAM_SESSION_TIMEOUT_SECONDS, value: {{ quote .Values.sessionTimeoutSeconds }}}
            {{- with .Values.valuationsPerSecond }}
            - {name: MARGINSTREAM_VALUATIONS_PER_SECOND, value: {{ int . | quote }}}
            {{- end }}
            - {name: MARGINSTREAM_OPS_PORT, value: {{ quote .Values.containerPorts.metrics }}}
            - {name: MARGINSTREAM_PARTITIONS, value: {{ quote .Values.kafka.partitions }}}
            - name: MARGINSTREAM_CREATE_TOPICS
              value: {{ and .Values.kafka.createTopics (not .Values.strimzi.topics.enabled) (not .Values.strimzi.users.enabled) | quote }}
            {{- include "marginstream.serviceEnv" . | nindent 12 }}
            {{- include "marginstream.env" $part | nindent 12 }}
          ports:
            - {name: http, containerPort: {{ .Values.containerPorts.metrics }}}
          {{- include "marginstream.probes" . | trim | nindent 10 }}
          volumeMounts:
            - {name: cache, mountPath: /var/cache/marginstream}
            {{- include "marginstream.volumeMounts" $part | nindent 12 }}
      volumes:
        {{- if not .Values.persistence.enabled }}
        - {name: cache, emptyDir: {sizeLimit: {{ .Values.persistence.size }}}}
        {{- end }}
        {{- include "marginstream.volumes" $part | nindent 8 }}
  {{- if .Values.persistence.enabled }}
  # The claims hold only a cache, and one left behind would tie a later pod to its zone.
  persistentVolumeClaimRetentionPolicy: {whenDeleted: Delete, whenScaled: Delete}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: cache
      spec:
        accessModes: {{ toJson .Values.persistence.accessModes }}
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ .Values.persistence.size }}
  {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "marginstream.labels" $worker | nindent 4 }}
spec:
  clusterIP: None
  # A worker that is still restoring is not ready, but its metrics should be scraped.
  publishNotReadyAddresses: true
  selector: {{- include "marginstream.selector" $worker | nindent 4 }}
  ports:
    - {name: metrics, port: {{ .Values.containerPorts.metrics }}, targetPort: http}
{{- if .Values.pdb.create }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "marginstream.labels" $worker | nindent 4 }}
spec:
  maxUnavailable: {{ .Values.pdb.maxUnavailable }}
  selector:
    matchLabels: {{- include "marginstream.selector" $worker | nindent 6 }}
{{- end }}
