# rollout.sh runs this to its end before it changes any service.
apiVersion: batch/v1
kind: Job
metadata:
  name: migrate
  labels: {app.kubernetes.io/component: migration}
spec:
  # It fails while a server is away. With Kubernetes' back-off, these tries span about ten minutes.
  backoffLimit: 6
  template:
    metadata:
      labels: {app.kubernetes.io/name: migrate, app.kubernetes.io/component: migration}
    spec:
      restartPolicy: Never
      containers:
        - name: pvscope
          args: [migrate]
          env:
            - name: PVSCOPE_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: pvscope-database, key: url}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
