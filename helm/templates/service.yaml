apiVersion: v1
kind: Service
metadata:
  {{- include "cdm.metadata" (list . "worker" "") | nindent 2 }}
spec:
  # Headless: each worker has its own metrics, so there is nothing to balance.
  clusterIP: None
  selector:
    {{- include "cdm.selector" (list . "worker") | nindent 4 }}
  ports:
    - name: http
      port: {{ int .Values.settings.httpPort }}
      targetPort: http
