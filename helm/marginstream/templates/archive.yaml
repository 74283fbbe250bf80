{{- if .Values.archive.enabled }}
{{- $own := .Values.archive }}
{{- $part := list . "archive" $own }}
{{- if eq (empty $own.existingClaim) (empty $own.destination) }}
{{- fail "the archive needs either archive.existingClaim or archive.destination" }}
{{- end }}
{{ include "marginstream.singleDeployment" $part }}
          args:
            - archive
            {{- include "marginstream.roots" . | trim | nindent 12 }}
            {{- range $own.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - {name: MARGINSTREAM_OPS_PORT, value: {{ quote $own.containerPorts.metrics }}}
            - {name: MARGINSTREAM_ARCHIVE, value: {{ default "/archive" $own.destination | quote }}}
            {{- include "marginstream.serviceEnv" . | nindent 12 }}
            {{- include "marginstream.env" $part | nindent 12 }}
          volumeMounts:
            {{- if $own.existingClaim }}
            - {name: archive, mountPath: /archive}
            {{- end }}
            {{- include "marginstream.volumeMounts" $part | nindent 12 }}
      volumes:
        {{- with $own.existingClaim }}
        - {name: archive, persistentVolumeClaim: {claimName: {{ quote . }}}}
        {{- end }}
        {{- include "marginstream.volumes" $part | nindent 8 }}
---
{{ include "marginstream.metricsService" $part }}
{{- end }}
