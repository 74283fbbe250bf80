# Every optional part of the chart, and a value for every list and map that it passes on.
commonLabels: {team: risk}
image: {tag: "1.2.3", pullSecrets: [pull]}
kafka:
  bootstrap: "kafka-1:9093, kafka-2:9094"
  topicPrefix: prod.margin.
  partitions: 6
  securityProtocol: SASL_SSL
  caSecret: main-cluster-ca-cert
parameters: {existingClaim: jscc, extraRoots: ["s3://risk/jscc/"]}
serviceAccount: {annotations: {role: margin}}
extraArgs: [--kept-mb=64]
extraEnvVars: [{name: MARGINSTREAM_REMEMBER_HOURS, value: "120"}]
extraEnvVarsCM: settings
extraEnvVarsSecret: secrets
extraVolumes: [{name: netrc, secret: {secretName: netrc}}]
extraVolumeMounts: [{name: netrc, mountPath: /etc/netrc}]
podLabels: {tier: core}
podAnnotations: {note: synthetic}
nodeSelector: {pool: risk}
tolerations: [{key: risk, operator: Exists}]
affinity:
  nodeAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      nodeSelectorTerms: [{matchExpressions: [{key: disk, operator: Exists}]}]
watcher: {enabled: true, folder: jscc, cycles: [1600, "1700"], nodeSelector: {pool: files}}
desk: {enabled: true, existingSecret: desk, podLabels: {tier: web}, service: {annotations: {note: internal}}}
notify: {enabled: true, existingSecret: receivers, timeZone: Asia/Tokyo, extraArgs: [--log-level=debug]}
archive: {enabled: true, existingClaim: archive, podLabels: {tier: records}}
networkPolicy:
  allowExternal: false
  allowExternalEgress: false
  extraIngress: [{from: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: monitoring}}}]}]
  extraEgress: [{ports: [{port: 443}]}]
metrics:
  serviceMonitor: {enabled: true, labels: {release: prometheus}}
  prometheusRule: {enabled: true, labels: {release: prometheus}}
  dashboard: {enabled: true}
strimzi: {cluster: main, topics: {enabled: true}, users: {enabled: true}}
keda: {enabled: true, prometheusAddress: "http://prometheus:9090", maxReplicas: 50}
