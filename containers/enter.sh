#!/usr/bin/env bash
# Run a command in the image's environment, as any user, with nothing writable but /tmp.
if [ -e /usr/local/bin/dolfinx-complex-mode ]; then
    source /usr/local/bin/dolfinx-complex-mode
else
    export PATH=/opt/dolfinx-hom/venv/bin:$PATH
fi
export DOLFINX_HOM_PRECOMPILED=/opt/dolfinx-hom/forms
if [ ! -w "${HOME:-/}" ]; then
    export HOME="${TMPDIR:-/tmp}/dolfinx-hom-home-$UID"
    mkdir -p -m 700 "$HOME"
fi
exec "$@"
