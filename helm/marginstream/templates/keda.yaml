{{- if .Values.keda.enabled }}
{{- $own := .Values.keda }}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: {{ include "marginstream.fullname" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "marginstream.labels" (list . "worker") | nindent 4 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: StatefulSet, name: {{ include "marginstream.fullname" . }}}
  minReplicaCount: {{ include "marginstream.workersMin" . }}
  maxReplicaCount: {{ min $own.maxReplicas .Values.kafka.partitions }}
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        scaleUp: {stabilizationWindowSeconds: 120}
        scaleDown: {stabilizationWindowSeconds: 3600}
  triggers:
    # Scaling does not go by lag. Adding a worker pauses partitions, so lag would rise and ask for yet another.
    - type: prometheus
      metadata:
        serverAddress: {{ required "KEDA needs keda.prometheusAddress" $own.prometheusAddress | quote }}
        query: {{ printf "sum(rate(marginstream_changes_total{%s}[5m]))" (include "marginstream.series" .) | quote }}
        threshold: {{ int $own.changesPerSecondPerWorker | quote }}
{{- end }}
