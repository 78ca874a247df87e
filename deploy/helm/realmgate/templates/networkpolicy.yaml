{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "realmgate.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "realmgate.selector" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  # To Kubernetes a rule with no peers means anyone, so such a rule is left out.
  ingress:
    {{- with .Values.networkPolicy.gatewayFrom }}
    - from: {{ toJson . }}
      ports: [{port: gateway}]
    {{- end }}
    {{- with .Values.networkPolicy.adminFrom }}
    - from: {{ toJson . }}
      ports: [{port: admin}]
    {{- end }}
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    {{- with .Values.networkPolicy.egressTo }}
    - to: {{ toJson . }}
    {{- end }}
    {{- if and (.Values.store).url .Values.networkPolicy.storeTo }}
    - to: {{ toJson .Values.networkPolicy.storeTo }}
      ports: [{port: {{ include "realmgate.storePort" . }}}]
    {{- end }}
{{- end }}
