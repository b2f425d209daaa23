{{- /* The files in files/ are links to ops/prometheus and ops/grafana. `helm package` copies them. */}}
{{- $name := include "slotwise.name" . }}
{{- $selector := include "slotwise.labels" (dict "root" $) | fromYaml }}
{{- $labels := merge (dict) $selector .Values.monitoring.labels }}
{{- if .Values.monitoring.scrape }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ $name }}
  labels:
    {{- toYaml $labels | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- toYaml $selector | nindent 6 }}
  podMetricsEndpoints:
    - port: http
      interval: 5s
      relabelings:
        # The rules group by job, and take those that start with "slotwise".
        - { action: replace, targetLabel: job, replacement: {{ $name }} }
        - { action: replace, targetLabel: instance, sourceLabels: [__meta_kubernetes_pod_name] }
{{- end }}
{{- if .Values.monitoring.rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ $name }}
  labels:
    {{- toYaml $labels | nindent 4 }}
spec:
  groups:
    {{- range $file := list "files/recording.yml" "files/alerts.yml" }}
    {{- $groups := required (printf "%s is not a file of rules" $file) ($.Files.Get $file | fromYaml).groups }}
    {{- range $groups }}
    {{- list (merge . (dict "interval" "5s")) | toYaml | nindent 4 }}
    {{- end }}
    {{- end }}
{{- end }}
{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}-dashboard
  labels:
    grafana_dashboard: "1"
    {{- toYaml $selector | nindent 4 }}
data:
  slotwise.json: |
    {{- .Files.Get "files/dashboard.json" | trim | nindent 4 }}
{{- end }}
