# docs/operations/deployment.md walks through an install. values.schema.json refuses a name that is not here.

nameOverride: ""
fullnameOverride: ""
commonLabels: {}

# No image is published: build the Dockerfile, and push it to a registry of your own.
image:
  registry: ""
  repository: marginstream
  # By default, the chart's appVersion.
  tag: ""
  # sha256:..., used in place of the tag.
  digest: ""
  pullPolicy: IfNotPresent
  # Names of Secrets.
  pullSecrets: []

kafka:
  # HOST:PORT, with commas between several.
  bootstrap: kafka:9092
  topicPrefix: margin.
  # Of the topics that are created, and so the most workers that can share the load.
  # Changing it takes a new topicPrefix: see docs/operations/maintenance.md.
  partitions: 4
  # Workers create missing topics, unless this is false or Strimzi creates them.
  createTopics: true
  # PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL.
  securityProtocol: PLAINTEXT
  saslMechanism: SCRAM-SHA-512
  # The Secret with the brokers' authority, unless the system trusts it.
  caSecret: ""
  # The workers' credentials: with SASL a name and a Secret with the password, and with SSL a Secret with the
  # client's certificate and key.
  auth:
    username: ""
    existingSecret: ""
  # The keys within those Secrets.
  secretKeys:
    ca: ca.crt
    password: password
    cert: tls.crt
    key: tls.key

parameters:
  # A claim with the clearing house's files. Every pod mounts it read-only, so it must allow several nodes.
  existingClaim: ""
  # Events name files by path, so whoever publishes must see the files at this path too.
  mountPath: /parameters
  # What events may name besides mountPath, such as s3://risk/jscc/.
  extraRoots: []
  # The cache of parsed files. Its volume also holds downloads, so keep that larger.
  cacheGB: 4
  versionsKept: 3

# These apply to every pod.
logLevel: info
# "::" in a cluster that has only IPv6.
listenAddress: 0.0.0.0
serviceAccount:
  create: true
  name: ""
  annotations: {}
podSecurityContext:
  enabled: true
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile:
    type: RuntimeDefault
containerSecurityContext:
  enabled: true
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

# The workers. Those beyond kafka.partitions are spares.
replicaCount: 2
# A worker that is back within this time keeps its partitions, and no other is disturbed. It is also how long the
# partitions of a lost worker wait.
sessionTimeoutSeconds: 45
containerPorts:
  metrics: 9464
# A busy worker uses a second core if there is one: see docs/operations/sizing.md. A CPU limit would only add latency.
resources:
  requests:
    cpu: "1"
    memory: 2Gi
  limits:
    memory: 2Gi
# The parameter cache. Without a claim it is an emptyDir of this size, and a new pod parses every file again.
persistence:
  enabled: true
  storageClass: ""
  accessModes: [ReadWriteOnce]
  size: 8Gi
# On /readyz: 30 minutes for the first load and restore.
startupProbe:
  enabled: true
  periodSeconds: 2
  timeoutSeconds: 10
  failureThreshold: 900
readinessProbe:
  enabled: true
  periodSeconds: 5
  timeoutSeconds: 10
  failureThreshold: 3
# On /healthz. It is patient, because a worker also restores when it takes over a partition.
livenessProbe:
  enabled: true
  periodSeconds: 20
  timeoutSeconds: 10
  failureThreshold: 15
terminationGracePeriodSeconds: 30
updateStrategy:
  type: RollingUpdate
pdb:
  create: true
  maxUnavailable: 1
# One without a labelSelector is given the workers' own.
topologySpreadConstraints:
  - {maxSkew: 1, topologyKey: kubernetes.io/hostname, whenUnsatisfiable: ScheduleAnyway}
  - {maxSkew: 1, topologyKey: topology.kubernetes.io/zone, whenUnsatisfiable: ScheduleAnyway}
# From here to affinity, each is also a value under `desk` and `watcher`, which inherit none of them.
extraArgs: []
extraEnvVars: []
extraEnvVarsCM: ""
extraEnvVarsSecret: ""
extraVolumes: []
extraVolumeMounts: []
podLabels: {}
podAnnotations: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}

# Publishes each set that arrives in the parameters' folder.
watcher:
  enabled: false
  # Below parameters.mountPath.
  folder: ""
  house: JSCC
  # Those that bind, such as [1600, 1700]. By default, all.
  cycles: []
  settleSeconds: 10
  # As kafka.auth, which is the default.
  auth:
    username: ""
    existingSecret: ""
  resources:
    requests:
      cpu: 50m
      memory: 256Mi
    limits:
      memory: 512Mi

# The risk desk's API and page.
desk:
  enabled: false
  # Required: the Secret with its bearer token.
  existingSecret: ""
  existingSecretKey: token
  replicaCount: 1
  containerPorts:
    http: 8080
  service:
    type: ClusterIP
    port: 8080
    annotations: {}
  # As kafka.auth, which is the default.
  auth:
    username: ""
    existingSecret: ""
  # It holds every partition's accounts.
  resources:
    requests:
      cpu: 500m
      memory: 2Gi
    limits:
      memory: 2Gi

networkPolicy:
  enabled: true
  # If false, the workers' and the desk's ports are open only to this release's pods and to extraIngress.
  allowExternal: true
  extraIngress: []
  # If false, pods may reach only DNS, the ports in kafka.bootstrap, this release's pods and extraEgress.
  allowExternalEgress: true
  extraEgress: []

metrics:
  serviceMonitor:
    enabled: false
    labels: {}
    interval: 15s
  prometheusRule:
    enabled: false
    labels: {}
    # Where your copy of the runbook is served.
    runbookUrl: docs/operations/runbook.md
    # Names of alerts to leave out.
    disabled: []
    # By alert, the fields to replace: {MarginstreamChangesWaiting: {for: 5m, labels: {severity: warning}}}.
    overrides: {}
  # A ConfigMap for Grafana's sidecar.
  dashboard:
    enabled: false
    labels:
      grafana_dashboard: "1"

strimzi:
  # The name of the Kafka resource.
  cluster: ""
  # The one that Strimzi's operators watch; by default, the release's.
  namespace: ""
  # kafka.strimzi.io/v1beta2 for a Strimzi that does not serve v1.
  apiVersion: kafka.strimzi.io/v1
  # They outlast `helm uninstall`, since Strimzi deletes a topic with its KafkaTopic.
  topics:
    enabled: false
    replicas: 3
  # A user with the least ACLs for each part that is enabled. Their Secrets take the place of the `auth` values.
  users:
    enabled: false

# Scales the workers by the rate of changes. Each step moves partitions, which pause while they are restored.
keda:
  enabled: false
  prometheusAddress: ""
  changesPerSecondPerWorker: 5000
  minReplicas: 2
  # Never more than kafka.partitions.
  maxReplicas: 4
