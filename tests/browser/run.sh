#!/usr/bin/env bash
# Runs the tests beside this file in Chromium. $PYTHON is an environment with the project's "dev" and "browser" extras.
# $CHROMIUM names the browser; otherwise it is `chromium`, which is installed if it is missing (as root, on Debian).
set -euo pipefail
cd "$(dirname "$0")/../.."

command -v "${CHROMIUM:-chromium}" >/dev/null || bash tests/install.sh chromium fonts-dejavu-core
"${PYTHON:-python3}" -m pytest tests/browser "$@"
