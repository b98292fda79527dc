#!/usr/bin/env bash
# Run a command in the image's environment, as any user, with nothing writable but /tmp.
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

# HOME holds code that gets loaded, so it must be this user's own.
owned() { [ -d "$1" ] && [ -O "$1" ] && [ -w "$1" ]; }
if ! owned "${HOME:-/}"; then
    HOME="${TMPDIR:-/tmp}/dolfinx-hom-home-$UID"
    mkdir -m 700 "$HOME" 2>/dev/null
    if [ -L "$HOME" ] || ! owned "$HOME"; then
        HOME=$(mktemp -d) || exit 1
    fi
    export HOME
fi
exec "$@"
