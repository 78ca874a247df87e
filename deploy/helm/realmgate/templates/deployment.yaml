apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "realmgate.metadata" . | nindent 2 }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ .Values.replicas }}
  {{- end }}
  # A broken configuration never gets ready, so the old pods stay.
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      {{- include "realmgate.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "realmgate.selector" . | nindent 8 }}
      annotations:
        checksum/config: {{ include "realmgate.config" . | sha256sum | quote }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      automountServiceAccountToken: false
      # A Service named realmgate would otherwise set REALMGATE_* variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ add .Values.drain.delaySeconds .Values.drain.timeoutSeconds 5 }}
      imagePullSecrets: {{ include "realmgate.pullSecrets" . }}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "realmgate.selector" . | nindent 14 }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: realmgate
          image: "{{ .Values.image.repository }}:{{ include "realmgate.tag" . }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [serve, -c, /etc/realmgate/realmgate.toml]
          env:
            - name: DRAIN_TIMEOUT
              value: "{{ .Values.drain.timeoutSeconds }}s"
            {{- with .Values.store }}
            {{- if and .url .passwordSecret }}
            - name: STORE_PASSWORD
              valueFrom:
                secretKeyRef: {name: {{ quote .passwordSecret }}, key: {{ .passwordKey | default "password" | quote }}}
            {{- end }}
            {{- end }}
          {{- with .Values.environmentSecret }}
          envFrom:
            - secretRef: {name: {{ quote . }}}
          {{- end }}
          ports:
            - {name: gateway, containerPort: {{ .Values.ports.gateway }}}
            - {name: admin, containerPort: {{ .Values.ports.admin }}}
          startupProbe:
            httpGet: {path: /healthz, port: admin, scheme: {{ .Values.adminScheme }}}
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: admin, scheme: {{ .Values.adminScheme }}}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin, scheme: {{ .Values.adminScheme }}}
            timeoutSeconds: 5
          lifecycle:
            # SIGTERM closes the listeners at once, so it must wait until nothing is sent here.
            preStop:
              exec:
                command: [sleep, "{{ .Values.drain.delaySeconds }}"]
          resources: {{ toJson .Values.resources }}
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
              - configMap: {name: {{ include "realmgate.configMapName" . }}}
              {{- with .Values.keysSecret }}
              - secret: {name: {{ quote . }}}
              {{- end }}
        - name: state
          emptyDir: {}
