image:
  # Build deploy/Dockerfile, push it to your registry, and name it here.
  repository: realmgate
  # By default, the chart's appVersion. Quote a tag that looks like a number: YAML reads 1.0 as 1, and 010 as 8.
  tag: ""
  pullPolicy: IfNotPresent
  # Names of Secrets, such as [registry-login].
  pullSecrets: []

# The whole of realmgate.toml. A change rolls the pods.
config: |
  # Replace the realm, the host and the issuer with your own.
  realm     = "52aa6841-b76b-4ed4-a3d7-a259fce1dfa2"
  listen    = "http://0.0.0.0:8080"
  state_dir = "/var/lib/realmgate"
  threads   = 2

  [[site]]
  hosts   = ["sp.example.test"]
  backend = "http://backend:9000"

  [[issuer]]
  id           = "c3ab8885-458f-4864-8804-1608145e2ac4"
  certificates = ["issuer.cer"]

  [admin]
  listen = "http://0.0.0.0:9090"

  [limits]
  drain_timeout = "${DRAIN_TIMEOUT}"

# As in the `listen` addresses above.
ports:
  gateway: 8080
  admin: 9090
# HTTPS if the admin listener has TLS.
adminScheme: HTTP

# An existing Secret. Its files appear beside realmgate.toml, and a change to them needs no restart.
keysSecret: realmgate-keys
# An existing Secret with the variables that `config` reads as ${NAME}.
environmentSecret: ""

# A Valkey or Redis that you run, through which the replicas share rates and blocks. With a `url`, the chart adds
# [store] to `config`. Each replica is named after its pod.
store:
  # Such as rediss://valkey.data.svc:6379
  url: ""
  # An existing Secret with the password, and the key in it.
  passwordSecret: ""
  passwordKey: password
  # A file of `keysSecret` with the CA of the store's certificate. By default, the system's CAs.
  ca: ""
  # Gateways that share a store, and should not share rates and blocks, need different prefixes.
  prefix: ""

service:
  type: ClusterIP
  port: 80
  annotations: {}

drain:
  # How long a pod serves on after it is told to go, so that load balancers notice first.
  delaySeconds: 10
  # How long requests in flight then get. `config` reads it as ${DRAIN_TIMEOUT}.
  timeoutSeconds: 25

# Without autoscaling.
replicas: 2
autoscaling:
  enabled: true
  minReplicas: 2
  maxReplicas: 10
  cpuPercent: 70
disruptionBudget:
  enabled: true
  maxUnavailable: 1

# An empty list allows nothing.
networkPolicy:
  enabled: true
  # Who may call: by default, this namespace.
  gatewayFrom:
    - podSelector: {}
  # Who may scrape.
  adminFrom:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
  # Where backends and key sources are. DNS is always allowed.
  egressTo:
    - podSelector: {}
  # Where the store is. With `store.url`, its port is allowed there. By default, any pod of the cluster.
  storeTo:
    - namespaceSelector: {}

resources:
  # A flood stays under the request, and the default [limits] under the limit. See docs/load.md.
  requests: {cpu: 500m, memory: 256Mi}
  limits: {memory: 1Gi}
podAnnotations: {}
nodeSelector: {}
tolerations: []
