#!/usr/bin/env bash
# Builds the image with buildah, which needs no Docker engine and no registry, and runs the tests beside this file in it.
# Needs root on Debian. $PYTHON is an environment with the project's "dev" extra.
set -euo pipefail
cd "$(dirname "$0")/../.."
cache=${NEARENOUGH_IMAGE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/nearenough/image}
mkdir -p "$cache"

bash tests/install.sh buildah mmdebstrap
if docker compose version >/dev/null 2>&1; then
    export COMPOSE="docker compose"
elif command -v docker-compose >/dev/null; then
    export COMPOSE=docker-compose
else
    export COMPOSE=$cache/compose/bin/docker-compose
    [ -x "$COMPOSE" ] || micromamba create -qy -p "$cache/compose" -c conda-forge docker-compose
fi
bash tests/image/base.sh "$cache/base.tar"

store=$(mktemp -d)
trap 'rm -rf "$store"' EXIT
export BUILDAH="buildah --root $store/root --runroot $store/run --storage-driver vfs" BUILDAH_ISOLATION=chroot

standin=$($BUILDAH from scratch)
$BUILDAH add -q "$standin" "$cache/base.tar" /
$BUILDAH config --env PATH=/usr/local/bin:/usr/local/sbin:/usr/sbin:/usr/bin:/sbin:/bin "$standin"
$BUILDAH commit -q --rm --format docker "$standin" localhost/standin

# pip in the build reaches its index the way this machine's pip does.
mounts=()
for file in /etc/pip.conf "${PIP_CERT:-}"; do
    if [ -f "$file" ]; then mounts+=(-v "$file:$file:ro"); fi
done
$BUILDAH bud --format docker --pull-never --build-arg BASE=localhost/standin "${mounts[@]}" -t localhost/nearenough .

"${PYTHON:-python3}" -m pytest tests/image
