apiVersion: apps/v1
kind: Deployment
metadata:
  name: ir-hotspot
  labels: {app.kubernetes.io/component: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: ir-hotspot}
  template:
    metadata:
      labels: {app.kubernetes.io/name: ir-hotspot}
    spec:
      containers:
        - name: pvscope
          args: [serve, ir-hotspot]
          resources:
            requests: {cpu: "1", memory: 320Mi}
            limits: {cpu: "2", memory: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: ir-hotspot
  labels: {app.kubernetes.io/component: service}
spec:
  selector: {app.kubernetes.io/name: ir-hotspot}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ir-hotspot
  labels: {app.kubernetes.io/component: service}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: ir-hotspot}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ir-hotspot
  labels: {app.kubernetes.io/component: service}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: ir-hotspot}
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
