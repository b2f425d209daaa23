{{/* What the release's objects are named after, and its job in Prometheus. */}}
{{- define "slotwise.name" -}}
{{- $name := .Release.Name -}}
{{- if not (hasPrefix "slotwise" $name) }}{{ $name = printf "slotwise-%s" $name }}{{ end -}}
{{- if gt (len $name) 44 }}{{ fail "the release's name is too long for the names of its pods" }}{{ end -}}
{{- $name -}}
{{- end -}}

{{/* Takes the root, and perhaps a component. A selector cannot change, so it has no version. */}}
{{- define "slotwise.labels" -}}
app.kubernetes.io/name: slotwise
app.kubernetes.io/instance: {{ .root.Release.Name | quote }}
{{- with .component }}
app.kubernetes.io/component: {{ . }}
{{- end }}
{{- end -}}

{{/*
Options as items of `args`. A misspelt flag stops the first pod of a rollout, where a misspelt
variable would be ignored. toJson keeps 20000000 from becoming 2e+07.
*/}}
{{- define "slotwise.flags" -}}
{{- range $name, $given := . }}
{{- range $value := kindIs "slice" $given | ternary $given (list $given) }}
{{- if kindIs "bool" $value }}
{{- if $value }}
- {{ printf "--%s" $name | quote }}
{{- end }}
{{- else if not (kindIs "invalid" $value) }}
- {{ printf "--%s=%s" $name (kindIs "string" $value | ternary $value (toJson $value)) | quote }}
{{- end }}
{{- end }}
{{- end }}
{{- end -}}

{{/* A pod's template up to its one container's `args`. Takes the root and a component. */}}
{{- define "slotwise.pod" -}}
{{- $values := .root.Values -}}
metadata:
  labels:
    {{- include "slotwise.labels" . | nindent 4 }}
  {{- with $values.podAnnotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  # A Service named slotwise would otherwise set SLOTWISE_PORT.
  enableServiceLinks: false
  automountServiceAccountToken: false
  # A worker hands its partitions over, or drains and takes a snapshot.
  terminationGracePeriodSeconds: 120
  securityContext:
    runAsNonRoot: true
    runAsUser: 10001
    seccompProfile: { type: RuntimeDefault }
  # A standby is of little use on its owner's node.
  topologySpreadConstraints:
    - topologyKey: kubernetes.io/hostname
      maxSkew: 1
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels:
          {{- include "slotwise.labels" . | nindent 10 }}
  {{- $optional := pick $values "serviceAccountName" "nodeSelector" "tolerations" }}
  {{- range $field, $value := set $optional "imagePullSecrets" $values.image.pullSecrets }}
  {{- if $value }}
  {{ $field }}: {{ toJson $value }}
  {{- end }}
  {{- end }}
  {{- with $values.kafkaSecret }}
  volumes:
    - name: kafka
      secret: { secretName: {{ quote . }} }
  {{- end }}
  containers:
    - name: {{ .component }}
      image: "{{ $values.image.repository }}:{{ $values.image.tag | default .root.Chart.AppVersion }}"
      imagePullPolicy: {{ $values.image.pullPolicy }}
      securityContext:
        allowPrivilegeEscalation: false
        capabilities: { drop: [ALL] }
      resources: {{ toJson (get $values .component).resources }}
      {{- if $values.kafkaSecret }}
      volumeMounts:
        - { name: kafka, mountPath: /etc/slotwise/kafka, readOnly: true }
      {{- end }}
      # /healthz stays 200 while kernels compile and while Kafka is away.
      livenessProbe:
        httpGet: { path: /healthz, port: http }
        periodSeconds: 10
        timeoutSeconds: 5
        failureThreshold: 6
      readinessProbe:
        httpGet: { path: /readyz, port: http }
        periodSeconds: 2
        timeoutSeconds: 2
        failureThreshold: 2
{{- end -}}

{{/* Takes the root and a component. */}}
{{- define "slotwise.budget" -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "slotwise.name" .root }}-{{ .component }}
  labels:
    {{- include "slotwise.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "slotwise.labels" . | nindent 6 }}
{{- end -}}
