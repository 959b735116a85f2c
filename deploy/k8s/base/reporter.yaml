apiVersion: apps/v1
kind: Deployment
metadata:
  name: reporter
  labels: {app.kubernetes.io/component: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: reporter}
  template:
    metadata:
      labels: {app.kubernetes.io/name: reporter}
    spec:
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: reporter}
      containers:
        - name: pvscope
          args: [serve, reporter]
          env:
            - {name: PVSCOPE_INGEST_ADDRESS, value: "ingest-replicas:50051"}
            - {name: PVSCOPE_IR_HOTSPOT_ADDRESS, value: "ir-hotspot:50051"}
            - {name: PVSCOPE_POWER_ESTIMATOR_ADDRESS, value: "power-estimator:50051"}
            - name: PVSCOPE_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: pvscope-database, key: url}
          resources:
            requests: {cpu: 500m, memory: 384Mi}
            limits: {cpu: "2", memory: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: reporter
  labels: {app.kubernetes.io/component: service}
spec:
  selector: {app.kubernetes.io/name: reporter}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    - {name: http, port: 8080, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: reporter
  labels: {app.kubernetes.io/component: service}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: reporter}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: reporter
  labels: {app.kubernetes.io/component: service}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: reporter}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {pvscope/client: "true"}
      ports: [{port: 50051}, {port: 8080}]
  egress:
    - to:
        - podSelector:
            matchExpressions:
              - {key: app.kubernetes.io/name, operator: In, values: [ingest, ir-hotspot, power-estimator]}
      ports: [{port: 50051}]
