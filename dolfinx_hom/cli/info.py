"""`dolfinx-hom info`."""

import os
import platform
import shutil
import sysconfig

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc
from threadpoolctl import threadpool_info

from ..errors import ComputationError
from ..geometry.mesh.gmsh_session import gmsh_model
from ..io.records.layout import header
from ..io.reports.layout import pairs
from ..operators.form_cache import cache_directory
from .session import Outcome, Session


def execute(session: Session) -> Outcome:
    """Describe the installation."""
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    facts = {
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
        "gmsh": _gmsh_version(),
        "numpy": np.__version__,
        "scalar_type": np.dtype(PETSc.ScalarType).name,
        "mpi_library": " ".join(MPI.Get_library_version().splitlines()[0].strip("\0").split()),
        "ranks": session.comm.size,
        "hosts": len(set(session.comm.allgather(platform.node()))),
        "blas_threads": max((pool["num_threads"] for pool in threadpool_info()), default=1),
        "solvers": [
            "petsc",
            *filter(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist")),
            "gamg",
        ],
        "c_compiler": shutil.which(compiler) or "missing",
        "form_cache": str(cache_directory()),
    }
    record = header() | facts
    return record, lambda: pairs(
        [("dolfinx-hom", record["version"]), *((k.replace("_", " "), v) for k, v in facts.items())]
    )


def _gmsh_version() -> str:
    try:
        with gmsh_model() as gmsh:
            return str(gmsh.__version__)
    except ComputationError as error:
        return str(error)
