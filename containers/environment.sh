# Sourced by enter.sh. Apptainer passes the host's variables in, whose Python and compiler are others.
unset PYTHONPATH PYTHONHOME PYTHONSTARTUP CC CXX CPP CFLAGS CPPFLAGS LDFLAGS LDSHARED \
    CPATH C_INCLUDE_PATH LIBRARY_PATH PETSC_DIR PETSC_ARCH SLEPC_DIR
export PYTHONNOUSERSITE=1
# What the base image had set of these, as install.sh found it.
if [ -e /opt/dolfinx-hom/base-environment ]; then
    . /opt/dolfinx-hom/base-environment
fi
if [ -e /usr/local/bin/dolfinx-complex-mode ]; then
    . /usr/local/bin/dolfinx-complex-mode
else
    export PATH="/opt/dolfinx-hom/venv/bin:$PATH"
fi
export DOLFINX_HOM_PRECOMPILED=/opt/dolfinx-hom/forms
