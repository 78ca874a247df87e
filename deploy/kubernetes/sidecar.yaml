# The gateway and its backend in one pod. Needs Kubernetes 1.29, and first:
#   kubectl create secret generic realmgate-keys --from-file=issuer.cer
apiVersion: v1
kind: ConfigMap
metadata:
  name: guarded-app
data:
  realmgate.toml: |
    # Replace the realm, the host and the issuer with your own.
    realm     = "52aa6841-b76b-4ed4-a3d7-a259fce1dfa2"
    listen    = "http://0.0.0.0:8080"
    state_dir = "/var/lib/realmgate"

    [[site]]
    hosts   = ["sp.example.test"]
    backend = "http://127.0.0.1:9000"

    [[issuer]]
    id           = "c3ab8885-458f-4864-8804-1608145e2ac4"
    certificates = ["issuer.cer"]

    [admin]
    listen = "http://0.0.0.0:9090"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: guarded-app
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app: guarded-app}
  template:
    metadata:
      labels: {app: guarded-app}
    spec:
      automountServiceAccountToken: false
      # The pause, then `drain_timeout`, then time for the backend.
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      # Listed here, the backend starts before the gateway and stops after its drain.
      initContainers:
        - name: backend
          restartPolicy: Always
          image: python:3-slim
          # A stand-in. On loopback, nothing outside the pod can go around the gateway.
          command: [python, -m, http.server, --bind, 127.0.0.1, --directory, /srv, "9000"]
          # The kubelet's own probes cannot reach loopback.
          startupProbe:
            exec:
              command: [python, -c, "import socket; socket.create_connection(('127.0.0.1', 9000))"]
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 30
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      containers:
        - name: realmgate
          image: realmgate:0.2.0
          args: [serve, -c, /etc/realmgate/realmgate.toml]
          ports:
            - {name: gateway, containerPort: 8080}
            - {name: admin, containerPort: 9090}
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          lifecycle:
            # It serves on until every node has stopped sending to this pod.
            preStop:
              exec:
                command: [sleep, "10"]
          resources:
            # A flood stays under the request, and the default [limits] under the limit. See docs/load.md.
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/realmgate, readOnly: true}
            - {name: state, mountPath: /var/lib/realmgate}
      volumes:
        - name: config
          projected:
            defaultMode: 0440
            sources:
              - configMap: {name: guarded-app}
              - secret: {name: realmgate-keys}
        - name: state
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: guarded-app
spec:
  selector: {app: guarded-app}
  ports:
    - {name: gateway, port: 80, targetPort: gateway}
