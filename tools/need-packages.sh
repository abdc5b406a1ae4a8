#!/bin/sh
# Installs those of the named Debian packages that are missing. Without root, says how.
set -eu

if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian. Taking it that the equivalents of these are installed: $*" >&2
    exit 0
fi
missing=
for name in "$@"; do
    dpkg-query -W -f '${Status}' "$name" 2>/dev/null | grep -q "ok installed" || missing="$missing $name"
done
[ -n "$missing" ] || exit 0
if [ "$(id -u)" != 0 ]; then
    echo "Packages are missing. Run: sudo apt-get install$missing" >&2
    exit 1
fi
apt-get update -qq || true  # a source that fails may be one that is not needed
DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $missing >/dev/null
