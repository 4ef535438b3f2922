#!/bin/bash
# One MPI job. Edit the next three lines, activate the environment that has rmps, and sbatch this.
# If time runs out, submit it again: it carries on.
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
JOB=${1:-job.yaml}

# pmix is for Open MPI; for MPICH set SLURM_MPI_TYPE=pmi2. --wait ends the rest if a rank dies.
srun --mpi="${SLURM_MPI_TYPE:-pmix}" --wait=30 rmps run -- "$JOB"
