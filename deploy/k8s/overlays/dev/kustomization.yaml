# Everything in one namespace, with no TLS and no login. Reach it with kubectl port-forward.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: pvscope-dev
resources:
  - namespace.yaml
  - ../../base
components:
  - ../../components/servers
  - ../../components/monitoring
images:
  - {name: pvscope, newTag: 0.3.0}
configMapGenerator:
  - name: pvscope
    behavior: merge
    literals:
      - PVSCOPE_ALLOW_UNAUTHENTICATED=true
