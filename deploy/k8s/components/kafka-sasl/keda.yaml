apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  name: kafka
spec:
  secretTargetRef:
    - {parameter: username, name: pvscope-kafka, key: user}
    - {parameter: password, name: pvscope-kafka, key: password}
    - {parameter: ca, name: pvscope-kafka, key: ca.crt}
