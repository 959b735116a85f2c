apiVersion: apps/v1
kind: Deployment
metadata:
  name: every-pod
spec:
  template:
    spec:
      containers:
        - name: pvscope
          env:
            - {name: PVSCOPE_KAFKA_TLS, value: "true"}
            - {name: PVSCOPE_KAFKA_CA, value: /etc/pvscope/kafka/ca.crt}
            - {name: PVSCOPE_KAFKA_SASL, value: SCRAM-SHA-512}
            - name: PVSCOPE_KAFKA_USER
              valueFrom:
                secretKeyRef: {name: pvscope-kafka, key: user}
            - name: PVSCOPE_KAFKA_PASSWORD
              valueFrom:
                secretKeyRef: {name: pvscope-kafka, key: password}
          volumeMounts:
            - {name: kafka, mountPath: /etc/pvscope/kafka, readOnly: true}
      volumes:
        - name: kafka
          secret:
            secretName: pvscope-kafka
            items: [{key: ca.crt, path: ca.crt}]
