apiVersion: apps/v1
kind: Deployment
metadata:
  name: el-classifier
  labels: {app.kubernetes.io/component: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: el-classifier}
  template:
    metadata:
      labels: {app.kubernetes.io/name: el-classifier}
    spec:
      containers:
        - name: pvscope
          args: [serve, el-classifier]
          resources:
            requests: {cpu: "1", memory: 384Mi}
            limits: {cpu: "2", memory: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: el-classifier
  labels: {app.kubernetes.io/component: service}
spec:
  selector: {app.kubernetes.io/name: el-classifier}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: el-classifier
  labels: {app.kubernetes.io/component: service}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: el-classifier}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: el-classifier
  labels: {app.kubernetes.io/component: service}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: el-classifier}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {pvscope/client: "true"}
      ports: [{port: 50051}]
