apiVersion: apps/v1
kind: Deployment
metadata:
  name: thermal-estimator
  labels: {app.kubernetes.io/component: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: thermal-estimator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: thermal-estimator}
    spec:
      containers:
        - name: pvscope
          args: [serve, thermal-estimator]
          resources:
            requests: {cpu: 250m, memory: 384Mi}
            limits: {cpu: "2", memory: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: thermal-estimator
  labels: {app.kubernetes.io/component: service}
spec:
  selector: {app.kubernetes.io/name: thermal-estimator}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: thermal-estimator
  labels: {app.kubernetes.io/component: service}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: thermal-estimator}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: thermal-estimator
  labels: {app.kubernetes.io/component: service}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: thermal-estimator}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {pvscope/client: "true"}
      ports: [{port: 50051}]
