{{- if int .Values.server.pods }}
{{- $name := include "slotwise.name" . }}
{{- $part := dict "root" $ "component" "server" }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}-server
  labels:
    {{- include "slotwise.labels" $part | nindent 4 }}
spec:
  replicas: {{ int .Values.server.pods }}
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels:
      {{- include "slotwise.labels" $part | nindent 6 }}
  template:
    {{- include "slotwise.pod" $part | nindent 4 }}
          # Requests still come until every node has heard that the pod is going.
          lifecycle:
            preStop:
              exec: { command: [sleep, "5"] }
          envFrom:
            - secretRef: { name: {{ quote .Values.server.keysSecret }} }
            {{- if and .Values.history.url .Values.history.secret }}
            - secretRef: { name: {{ quote .Values.history.secret }} }
            {{- end }}
          ports:
            - { name: http, containerPort: 8080 }
          args:
            - serve
            - --host=0.0.0.0
            - --port=8080
            {{- with .Values.history.url }}
            - {{ printf "--history=%s" . | quote }}
            {{- end }}
            {{- include "slotwise.flags" .Values.kafka | trim | nindent 12 }}
            {{- include "slotwise.flags" .Values.server.options | trim | nindent 12 }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels:
    {{- include "slotwise.labels" $part | nindent 4 }}
spec:
  selector:
    {{- include "slotwise.labels" $part | nindent 4 }}
  ports:
    - { name: http, port: 8080, targetPort: http }
---
{{ include "slotwise.budget" $part }}
{{- end }}
