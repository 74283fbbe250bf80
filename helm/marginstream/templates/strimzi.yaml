{{- $own := .Values.strimzi }}
{{- $kafka := .Values.kafka }}
{{- if or $own.topics.enabled $own.users.enabled }}
{{- $name := include "marginstream.fullname" . }}
{{- $namespace := default .Release.Namespace $own.namespace }}
{{- $cluster := dict "strimzi.io/cluster" (required "Strimzi's resources need strimzi.cluster" $own.cluster) }}
{{- $needs := .Files.Get "files/kafka.yaml" | fromYaml }}

{{- if $own.topics.enabled }}
{{- range $topic, $wanted := $needs.topics }}
---
apiVersion: {{ $own.apiVersion }}
kind: KafkaTopic
metadata:
  {{- /* Strimzi cannot rename a topic, so each prefix has its own objects. It is hashed, as it may not be valid in a name. */}}
  name: {{ $name }}-{{ $topic }}-{{ sha256sum $kafka.topicPrefix | trunc 8 }}
  namespace: {{ quote $namespace }}
  labels: {{- include "marginstream.labels" (list $ "kafka" $cluster) | nindent 4 }}
  annotations:
    helm.sh/resource-policy: keep
spec:
  topicName: {{ print $kafka.topicPrefix $topic | quote }}
  partitions: {{ ternary $kafka.partitions 1 $wanted.copartitioned }}
  replicas: {{ $own.topics.replicas }}
  config:
    min.insync.replicas: {{ sub $own.topics.replicas 1 | max 1 | quote }}
    {{- toYaml $wanted.config | nindent 4 }}
{{- end }}
{{- end }}

{{- if $own.users.enabled }}
{{- $sasl := contains "SASL" $kafka.securityProtocol }}
{{- if or (eq $kafka.securityProtocol "PLAINTEXT") (and $sasl (ne $kafka.saslMechanism "SCRAM-SHA-512")) }}
{{- fail "strimzi.users needs kafka.securityProtocol SSL, or SASL with SCRAM-SHA-512" }}
{{- end }}
{{- range $part, $acls := $needs.acls }}
{{- if or (eq $part "worker") (dig $part "enabled" false $.Values.AsMap) }}
---
apiVersion: {{ $own.apiVersion }}
kind: KafkaUser
metadata:
  name: {{ $name }}-{{ $part }}
  namespace: {{ quote $namespace }}
  labels: {{- include "marginstream.labels" (list $ "kafka" $cluster) | nindent 4 }}
spec:
  authentication:
    type: {{ ternary "scram-sha-512" "tls" $sasl }}
  authorization:
    type: simple
    acls:
      {{- range $acls }}
      - resource:
          type: {{ .type }}
          name: {{ print $kafka.topicPrefix .name | quote }}
          patternType: {{ default "literal" .patternType }}
        operations: {{ toJson .operations }}
      {{- end }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
