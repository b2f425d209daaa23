{{- $name := include "slotwise.name" . }}
{{- $options := .Values.options }}
{{- $copies := mul $options.shards $options.replicas }}
{{- $needed := dict "router" 2 "solver" (add1 $options.solvers) }}
{{- $_ := set $needed "shard" (eq (int $options.replicas) 1 | ternary (add1 $copies) $copies) }}
{{- $_ := set $needed "learner" (empty $options.learn | ternary 0 1) }}
{{- $_ := set $needed "historian" (empty .Values.history.url | ternary 0 1) }}
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-workers
  labels:
    {{- include "slotwise.labels" (dict "root" $) | nindent 4 }}
spec:
  # A StatefulSet needs one. Nobody calls a worker.
  clusterIP: None
  selector:
    {{- include "slotwise.labels" (dict "root" $) | nindent 4 }}
{{- range $role, $pods := $needed }}
{{- $given := (get $.Values $role).pods }}
{{- if not (kindIs "invalid" $given) }}{{ $pods = $given }}{{ end }}
{{- if int $pods }}
{{- $part := dict "root" $ "component" $role }}
---
# A worker keeps nothing on disk. It needs only its host name, which is its seat in the group.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}-{{ $role }}
  labels:
    {{- include "slotwise.labels" $part | nindent 4 }}
spec:
  serviceName: {{ $name }}-workers
  replicas: {{ int $pods }}
  # They start together. An update still takes them one at a time.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "slotwise.labels" $part | nindent 6 }}
  template:
    {{- include "slotwise.pod" $part | nindent 4 }}
          {{- if and (eq $role "historian") $.Values.history.secret }}
          envFrom:
            - secretRef: { name: {{ quote $.Values.history.secret }} }
          {{- end }}
          ports:
            - { name: http, containerPort: 9464 }
          args:
            - worker
            - --role={{ $role }}
            - --metrics-host=0.0.0.0
            - --metrics-port=9464
            {{- include "slotwise.flags" $.Values.kafka | trim | nindent 12 }}
            {{- with $.Values.history.url }}
            - {{ printf "--history=%s" . | quote }}
            {{- end }}
            {{- include "slotwise.flags" $options | trim | nindent 12 }}
---
{{ include "slotwise.budget" $part }}
{{- end }}
{{- end }}
