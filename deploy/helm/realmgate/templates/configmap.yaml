apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "realmgate.metadata" . | nindent 2 }}
data:
  realmgate.toml: |
    {{- required "config must hold realmgate.toml" .Values.config | trim | nindent 4 }}
