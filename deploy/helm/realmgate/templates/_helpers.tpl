{{- define "realmgate.name" -}}
{{- ternary .Release.Name (printf "%s-realmgate" .Release.Name) (contains "realmgate" .Release.Name) | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{- define "realmgate.selector" -}}
app.kubernetes.io/name: realmgate
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "realmgate.metadata" -}}
name: {{ include "realmgate.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "realmgate.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}
