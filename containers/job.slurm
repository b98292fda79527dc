#!/usr/bin/env bash
# Run one command on several nodes:
#
#   sbatch containers/job.slurm bands cell.toml --grid 64 -o results
#
# Submit it again after a time limit, and a sweep resumes from the checkpoint in its folder.
#SBATCH --job-name=dolfinx-hom
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --cpus-per-task=1
#SBATCH --time=02:00:00
set -euo pipefail

image=${IMAGE:-dolfinx-hom.sif}

# With one form cache for all nodes, rank 0 compiles a form and the others only load it.
export APPTAINERENV_DOLFINX_HOM_CACHE=${DOLFINX_HOM_CACHE:-$PWD/.dolfinx-hom-cache}
mkdir -p "$APPTAINERENV_DOLFINX_HOM_CACHE"

launch() {
    # The image holds MPICH, which Slurm starts through PMI-2.
    srun --mpi=pmi2 apptainer run --bind "$PWD,$APPTAINERENV_DOLFINX_HOM_CACHE" "$image" dolfinx-hom "$@"
}

# This stops the job at once if the ranks cannot see each other.
launch info
launch "$@"
