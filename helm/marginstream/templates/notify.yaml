{{- if .Values.notify.enabled }}
{{- $own := .Values.notify }}
{{- $part := list . "notify" $own }}
{{- /* Two of these would each send every message. */}}
{{ include "marginstream.singleDeployment" $part }}
          args:
            - notify
            {{- include "marginstream.roots" . | trim | nindent 12 }}
            {{- range $own.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - {name: MARGINSTREAM_OPS_PORT, value: {{ quote $own.containerPorts.metrics }}}
            - {name: MARGINSTREAM_NOTIFY_URL_FILE, value: /etc/marginstream/notify/urls}
            - {name: MARGINSTREAM_INTERVAL_SECONDS, value: {{ quote $own.intervalSeconds }}}
            - {name: MARGINSTREAM_SILENT_SECONDS, value: {{ quote $own.silentSeconds }}}
            - {name: TZ, value: {{ quote $own.timeZone }}}
            {{- include "marginstream.serviceEnv" . | nindent 12 }}
            {{- include "marginstream.env" $part | nindent 12 }}
          volumeMounts:
            - {name: cache, mountPath: /var/cache/marginstream}
            - {name: urls, mountPath: /etc/marginstream/notify, readOnly: true}
            {{- include "marginstream.volumeMounts" $part | nindent 12 }}
      volumes:
        - {name: cache, emptyDir: {sizeLimit: {{ .Values.persistence.size }}}}
        - name: urls
          secret:
            secretName: {{ required "notify needs notify.existingSecret, with the receivers' addresses" $own.existingSecret | quote }}
            items:
              - {key: {{ quote $own.existingSecretKey }}, path: urls}
        {{- include "marginstream.volumes" $part | nindent 8 }}
---
{{ include "marginstream.metricsService" $part }}
{{- end }}
