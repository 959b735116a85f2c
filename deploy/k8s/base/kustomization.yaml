# The seven services. An overlay adds where the servers are, and who may call.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - migrate.yaml
  - network.yaml
  - ingest.yaml
  - el-classifier.yaml
  - ir-hotspot.yaml
  - thermal-estimator.yaml
  - power-estimator.yaml
  - stereo-codec.yaml
  - reporter.yaml
patches:
  - path: every-pod.yaml
    target: {kind: Deployment|Job}
  - path: every-service.yaml
    target: {kind: Deployment}
labels:
  - pairs: {app.kubernetes.io/part-of: pvscope}
    includeTemplates: true
configMapGenerator:
  - name: pvscope
    literals:
      - PVSCOPE_HOST=0.0.0.0
      - PVSCOPE_HEALTH_PORT=50052
      - PVSCOPE_MIGRATE_AT_START=false
      # The memory limits rest on these three. By default the workers follow the node's cores, not the pod's.
      - PVSCOPE_WORKERS=1
      - PVSCOPE_MAX_MEGAPIXELS=64
      - PVSCOPE_MAX_UPLOAD_MB=500
