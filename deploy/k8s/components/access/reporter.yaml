# The reporter alone calls other services.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: reporter
spec:
  template:
    spec:
      containers:
        - name: pvscope
          env:
            - {name: PVSCOPE_TLS_CA, value: /etc/pvscope/tls/ca.crt}
            - name: PVSCOPE_TOKEN
              valueFrom:
                secretKeyRef: {name: pvscope-reporter, key: token}
