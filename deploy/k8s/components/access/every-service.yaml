apiVersion: apps/v1
kind: Deployment
metadata:
  name: every-service
spec:
  template:
    spec:
      containers:
        - name: pvscope
          env:
            - {name: PVSCOPE_TLS_CERT, value: /etc/pvscope/tls/tls.crt}
            - {name: PVSCOPE_TLS_KEY, value: /etc/pvscope/tls/tls.key}
            - {name: PVSCOPE_TOKENS_FILE, value: /etc/pvscope/tokens/tokens}
          volumeMounts:
            - {name: tls, mountPath: /etc/pvscope/tls, readOnly: true}
            - {name: tokens, mountPath: /etc/pvscope/tokens, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: pvscope-tls, defaultMode: 0440}
        - name: tokens
          secret: {secretName: pvscope-tokens, defaultMode: 0440}
