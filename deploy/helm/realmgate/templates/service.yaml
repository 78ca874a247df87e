apiVersion: v1
kind: Service
metadata:
  {{- include "realmgate.metadata" . | nindent 2 }}
  annotations: {{ toJson .Values.service.annotations }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "realmgate.selector" . | nindent 4 }}
  # The admin port stays out, so that no load balancer publishes it.
  ports:
    - name: gateway
      port: {{ .Values.service.port }}
      targetPort: gateway
