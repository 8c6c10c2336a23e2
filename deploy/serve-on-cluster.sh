#!/bin/sh
# Runs `integray serve` beside a Ray node with no CPUs, because a driver can join a cluster only through a node
# on its own machine. That node exits when the head is lost, so it is started again for as long as the service lives.
set -eu
: "${INTEGRAY_RAY_ADDRESS:?set it to the host:port of the Ray head}"

while kill -0 $$ 2>/dev/null; do
    env -u INTEGRAY_TOKEN -u INTEGRAY_USERS -u INTEGRAY_DATABASE_URL -u PGPASSWORD \
        ray start --block --address="$INTEGRAY_RAY_ADDRESS" \
        --num-cpus=0 --num-gpus=0 --resources='{"TPU":0}' --object-store-memory=200000000 || true
    sleep 1
done &
exec integray serve "$@"
