apiVersion: apps/v1
kind: Deployment
metadata:
  name: power-estimator
  labels: {app.kubernetes.io/component: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: power-estimator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: power-estimator}
    spec:
      containers:
        - name: pvscope
          args: [serve, power-estimator]
          resources:
            requests: {cpu: 250m, memory: 384Mi}
            limits: {cpu: "2", memory: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: power-estimator
  labels: {app.kubernetes.io/component: service}
spec:
  selector: {app.kubernetes.io/name: power-estimator}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: power-estimator
  labels: {app.kubernetes.io/component: service}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: power-estimator}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: power-estimator
  labels: {app.kubernetes.io/component: service}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: power-estimator}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {pvscope/client: "true"}
      ports: [{port: 50051}]
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: reporter}
      ports: [{port: 50051}]
