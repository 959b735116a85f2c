# Patched into the seven services and the migration.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: every-pod
spec:
  template:
    spec:
      automountServiceAccountToken: false
      # A Service named pvscope-grpc would otherwise set PVSCOPE_GRPC_PORT to tcp://….
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: pvscope
          image: pvscope
          envFrom:
            - configMapRef: {name: pvscope}
          env:
            - name: PVSCOPE_S3_ACCESS_KEY
              valueFrom:
                secretKeyRef: {name: pvscope-s3, key: access-key}
            - name: PVSCOPE_S3_SECRET_KEY
              valueFrom:
                secretKeyRef: {name: pvscope-s3, key: secret-key}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
      volumes:
        # For videos, the console's uploads, exports and matplotlib's cache. On disk, so that it is not memory.
        - name: scratch
          emptyDir: {sizeLimit: 8Gi}
