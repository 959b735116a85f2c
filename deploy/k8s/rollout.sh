#!/bin/sh
# Applies an overlay to kubectl's current cluster: first the migration, and the services only once it is done.
set -eu
overlay=${1:?Name the overlay, such as deploy/k8s/overlays/production}
namespace=$(sed -n 's/^namespace: *//p' "$overlay/kustomization.yaml")
services=app.kubernetes.io/component=service
all_else=app.kubernetes.io/component!=service

in_namespace() { kubectl --namespace "${namespace:?The overlay must name its namespace}" "$@"; }

# A Job can be neither changed nor run again.
in_namespace delete job migrate --ignore-not-found
in_namespace apply --kustomize "$overlay" --selector "$all_else"
if ! in_namespace wait job/migrate --for=condition=complete --timeout=15m; then
  in_namespace logs job/migrate || true
  echo "The migration has not finished, so the services were left as they are." >&2
  exit 1
fi
in_namespace apply --kustomize "$overlay" --selector "$services"
in_namespace rollout status deployment --selector "$services" --timeout=15m
