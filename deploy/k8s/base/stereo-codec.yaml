apiVersion: apps/v1
kind: Deployment
metadata:
  name: stereo-codec
  labels: {app.kubernetes.io/component: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: stereo-codec}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stereo-codec}
    spec:
      containers:
        - name: pvscope
          args: [serve, stereo-codec]
          env:
            - {name: PVSCOPE_MAX_MEGAPIXELS, value: "26"}
          resources:
            requests: {cpu: "1", memory: 768Mi}
            limits: {cpu: "2", memory: 3Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: stereo-codec
  labels: {app.kubernetes.io/component: service}
spec:
  selector: {app.kubernetes.io/name: stereo-codec}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stereo-codec
  labels: {app.kubernetes.io/component: service}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: stereo-codec}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: stereo-codec
  labels: {app.kubernetes.io/component: service}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: stereo-codec}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {pvscope/client: "true"}
      ports: [{port: 50051}]
