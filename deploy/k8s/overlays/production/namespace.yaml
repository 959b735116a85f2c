apiVersion: v1
kind: Namespace
metadata:
  name: pvscope
  labels: {pod-security.kubernetes.io/enforce: restricted}
