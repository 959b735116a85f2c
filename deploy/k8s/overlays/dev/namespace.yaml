apiVersion: v1
kind: Namespace
metadata:
  name: pvscope-dev
  labels: {pod-security.kubernetes.io/enforce: restricted}
