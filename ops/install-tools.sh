#!/bin/sh
# Installs the programs that the tests drive, if they are missing. Without apt it names them.
set -eu

missing=
for tool in chromium curl docker-compose git jq kcat npm openssl prometheus promtool; do
    command -v "$tool" > /dev/null || missing="$missing $tool"
done
[ -n "$missing" ] || exit 0

if ! command -v apt-get > /dev/null; then
    echo "The tests need these programs on PATH:$missing" >&2
    exit 1
fi

echo "Installing what the tests need:$missing" >&2
sudo=
[ "$(id -u)" -eq 0 ] || sudo=sudo
$sudo apt-get update -qq
# Debian 12 ships promtool inside the prometheus package.
apt-cache show promtool 2> /dev/null | grep -q '^Package:' ||
    missing=$(echo "$missing" | sed 's/promtool/prometheus/')
# shellcheck disable=SC2086
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
