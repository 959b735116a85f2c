# Patched into the seven services. They name no replicas, so that applying them never undoes a scaler.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: every-service
spec:
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  template:
    metadata:
      labels: {app.kubernetes.io/component: service}
    spec:
      terminationGracePeriodSeconds: 60
      containers:
        - name: pvscope
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: http, containerPort: 8080}
            - {name: health, containerPort: 50052}
          startupProbe:
            grpc: {port: 50052, service: liveness}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          # It holds through an outage of Kafka, the store or the database, which no restart would mend.
          livenessProbe:
            grpc: {port: 50052, service: liveness}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            grpc: {port: 50052}
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # Calls keep coming until every node has heard that the pod is going.
            preStop:
              exec: {command: [sleep, "5"]}
