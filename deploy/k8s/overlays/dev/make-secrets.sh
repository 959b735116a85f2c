#!/bin/sh
# Makes the dev overlay's namespace, and its secrets at random. Run it once.
set -eu
kubectl apply --filename "$(dirname "$0")/namespace.yaml"

secret() { kubectl --namespace pvscope-dev create secret generic "$@"; }
random() { od -An -N16 -tx1 /dev/urandom | tr -d ' \n'; }

password=$(random)
secret pvscope-database --from-literal=password="$password" \
  --from-literal=url="postgresql://pvscope:$password@postgres:5432/pvscope"
secret pvscope-s3 --from-literal=access-key=pvscope --from-literal=secret-key="$(random)"
secret grafana --from-literal=password="$(random)"
