apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "realmgate.configMapName" . }}
  {{- include "realmgate.namespaceAndLabels" . | nindent 2 }}
  annotations:
    # While a rollout is stuck on a broken file, the old pods and their replacements still need the old one.
    helm.sh/resource-policy: keep
data:
  realmgate.toml: |
    {{- include "realmgate.config" . | nindent 4 }}
