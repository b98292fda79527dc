#!/usr/bin/env bash
# Install dolfinx-hom into an image, for Docker and Apptainer alike.
set -euo pipefail
prefix=/opt/dolfinx-hom

# gcc and the headers stay in the image: FEniCSx compiles new forms at run time.
export DEBIAN_FRONTEND=noninteractive
apt-get update -qq
apt-get install -y -qq --no-install-recommends ca-certificates gcc libc6-dev python3-dev python3-venv \
    libglu1-mesa libgl1 libxcursor1 libxinerama1 libxft2 libxrender1 libxfixes3 libgomp1 >/dev/null
rm -rf /var/lib/apt/lists/*

for name in PYTHONPATH PETSC_DIR PETSC_ARCH SLEPC_DIR; do
    if [ -n "${!name:-}" ]; then printf 'export %s=%q\n' "$name" "${!name}"; fi
done > "$prefix/base-environment"

if [ -e /usr/local/bin/dolfinx-complex-mode ]; then
    # The official image has its own environment, which gains only what it lacks.
    "$prefix/source/containers/enter.sh" python3 -m pip install --no-cache-dir "$prefix/source[remesh]"
else
    python3 -m venv "$prefix/venv"
    "$prefix/venv/bin/pip" install --quiet --no-cache-dir --compile \
        -c "$prefix/source/requirements.lock" "$prefix/source[wheels,remesh]"
fi

DOLFINX_HOM_CACHE=$prefix/forms "$prefix/source/containers/enter.sh" python3 "$prefix/source/containers/precompile.py"
chmod -R a+rX "$prefix"
