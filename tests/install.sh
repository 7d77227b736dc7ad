#!/usr/bin/env bash
# Installs those of these Debian packages that are missing, which needs root. Targets that run side by side take turns.
set -euo pipefail
[ "$(dpkg-query -W -f '${db:Status-Status}\n' "$@" 2>/dev/null | grep -cx installed)" = $# ] && exit

exec 9>/var/lock/nearenough-install
flock 9
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" >/dev/null
