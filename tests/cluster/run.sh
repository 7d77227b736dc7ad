#!/usr/bin/env bash
# Runs the tests beside this file, or pytest with the given arguments, in a network namespace that has only loopback:
# Ray and SeaweedFS can then neither be reached from outside nor reach it.
# Needs root on Debian. $PYTHON is an environment with the project's "dev" extra.
set -euo pipefail
cd "$(dirname "$0")/../.."
cache=${NEARENOUGH_CLUSTER_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/nearenough/cluster}

command -v ip >/dev/null || bash tests/install.sh iproute2
if [ -z "${NEARENOUGH_TEST_WEED:-}" ]; then
    version=$(grep -oP 'chrislusf/seaweedfs:\K[0-9.]+' docker/compose.cluster.yaml)
    export NEARENOUGH_TEST_WEED=$cache/seaweedfs-$version/bin/weed
    [ -x "$NEARENOUGH_TEST_WEED" ] || micromamba create -qy -p "$cache/seaweedfs-$version" -c conda-forge "seaweedfs=$version"
fi

# The process namespace ends, with the tests, whatever they leave running.
exec unshare --net --pid --fork --kill-child --mount-proc bash -c '
    set -e
    ip link set lo up
    unset {http,https,all}_proxy {HTTP,HTTPS,ALL}_PROXY
    "$@"
    exit' - "${PYTHON:-python3}" -m pytest "${@:-tests/cluster}"
