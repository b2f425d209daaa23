#!/bin/sh
# Installs the programs that the tests drive, if they are missing. Where it cannot, it names them.
set -eu

sudo=
[ "$(id -u)" -eq 0 ] || sudo=sudo

has() {
    command -v "$1" > /dev/null
}

missing=
for tool in chromium curl docker-compose git javac jq kcat npm openssl prometheus promtool; do
    has "$tool" || missing="$missing $tool"
done
# Debian keeps the server's programs off the PATH.
has initdb || ls /usr/lib/postgresql/*/bin/initdb > /dev/null 2>&1 || missing="$missing postgresql"

if [ -n "$missing" ]; then
    if ! has apt-get; then
        echo "The tests need these programs on PATH:$missing" >&2
        exit 1
    fi
    echo "Installing what the tests need:$missing" >&2
    $sudo apt-get update -qq
    packages=$(echo "$missing" | sed 's/javac/default-jdk-headless/')
    # Debian 12 ships promtool inside the prometheus package.
    apt-cache show promtool 2> /dev/null | grep -q '^Package:' ||
        packages=$(echo "$packages" | sed 's/promtool/prometheus/')
    # shellcheck disable=SC2086
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $packages
fi

# Debian has no Helm.
if ! has helm; then
    if ! has micromamba; then
        echo "The tests need helm on PATH, or micromamba to fetch it from conda-forge" >&2
        exit 1
    fi
    echo "Installing what the tests need: helm" >&2
    folder=$(mktemp -d)
    trap 'rm -rf "$folder"' EXIT
    micromamba create --quiet --yes --prefix "$folder/env" \
        --override-channels --channel conda-forge kubernetes-helm
    $sudo install "$folder/env/bin/helm" /usr/local/bin/helm
fi
