{{- define "realmgate.name" -}}
{{- ternary .Release.Name (printf "%s-realmgate" .Release.Name) (contains "realmgate" .Release.Name) | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{- define "realmgate.selector" -}}
app.kubernetes.io/name: realmgate
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "realmgate.metadata" -}}
name: {{ include "realmgate.name" . }}
{{ include "realmgate.namespaceAndLabels" . }}
{{- end -}}

{{- define "realmgate.namespaceAndLabels" -}}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "realmgate.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{/* YAML hands an unquoted tag over as a float. A whole one can be printed again, but 1.10 has become 1.1. */}}
{{- define "realmgate.tag" -}}
{{- $tag := .Values.image.tag -}}
{{- if kindIs "float64" $tag -}}
  {{- if or (ne $tag (floor $tag)) (ge $tag 1e15) -}}
    {{- fail (printf "image.tag was read as the number %v, which may have lost digits. Put it in quotes." $tag) -}}
  {{- end -}}
  {{- int64 $tag -}}
{{- else if kindIs "int64" $tag -}}
  {{- $tag -}}
{{- else -}}
  {{- $tag | default .Chart.AppVersion -}}
{{- end -}}
{{- end -}}

{{/* Each entry is a Secret's name, or Kubernetes' own {name: ...}. */}}
{{- define "realmgate.pullSecrets" -}}
{{- $given := .Values.image.pullSecrets | default list -}}
{{- $secrets := list -}}
{{- range ternary $given (list $given) (kindIs "slice" $given) -}}
  {{- $secrets = append $secrets (ternary . (dict "name" (toString .)) (kindIs "map" .)) -}}
{{- end -}}
{{- toJson $secrets -}}
{{- end -}}

{{/* The whole of realmgate.toml: `config`, then the [store] table that `store` describes. */}}
{{- define "realmgate.config" -}}
{{- required "config must hold realmgate.toml" .Values.config | trim -}}
{{- with .Values.store | default dict -}}
{{- if .url -}}
{{- if regexMatch "(?m)^\\s*\\[\\s*store\\s*\\]" $.Values.config -}}
  {{- fail "config has a [store] table, and store.url is set too. Keep one of them." -}}
{{- end -}}
{{- if regexMatch "//[^/]*:[^/]*@" .url -}}
  {{- fail "store.url has a password in it. Put that in a Secret, and name it in store.passwordSecret." -}}
{{- end }}

[store]
url = {{ quote .url }}
{{- if .passwordSecret }}
password = "${STORE_PASSWORD}"
{{- end }}
{{- with .ca }}
ca = {{ quote . }}
{{- end }}
{{- with .prefix }}
prefix = {{ quote . }}
{{- end }}
{{- end -}}
{{- end -}}
{{- end -}}

{{/* Named by its content, so that a pod only ever reads the file that it was created with. */}}
{{- define "realmgate.configMapName" -}}
{{- include "realmgate.name" . }}-{{ include "realmgate.config" . | sha256sum | trunc 10 -}}
{{- end -}}

{{- define "realmgate.storePort" -}}
{{- regexFind ":[0-9]+$" (urlParse .Values.store.url).host | trimPrefix ":" | default "6379" -}}
{{- end -}}
