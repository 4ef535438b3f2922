"""What the environment says about how this process was started. It imports nothing heavy."""

import os

_MPI_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_SIZES = (*_MPI_SIZES, "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
_OTHER_LAUNCHERS = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PMI_FD", "ALPS_APP_PE", "PALS_RANKID")


def _first_number(names: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), default)


def launched_size() -> int:
    """How many processes the launcher started. SLURM_NTASKS is no sign: batch scripts have it."""
    return _first_number(_SIZES, 1)


def launched_rank() -> int:
    return _first_number(_RANKS, 0)


def started_for_mpi() -> bool:
    """True under mpirun, and under srun with an MPI plugin."""
    return any(name in os.environ for name in (*_MPI_SIZES, *_OTHER_LAUNCHERS))


def needs_mpi() -> bool:
    """One process alone never loads MPI, so it runs where there is none."""
    return launched_size() > 1 or (started_for_mpi() and _first_number(_SIZES, 0) != 1)


def user_set_threads(blas: str) -> bool:
    """OpenBLAS, MKL and BLIS each read their own variable, and then OpenMP's."""
    return any(os.environ.get(f"{name.upper()}_NUM_THREADS") for name in (blas, "omp"))


def cores_of_a_rank() -> int:
    """More than one only if SLURM has set them aside, so that ranks never fight over cores."""
    return max(1, _first_number(("SLURM_CPUS_PER_TASK",), 1)) if _has_own_task() else 1


def _has_own_task() -> bool:
    """mpirun may start several ranks within one task's cores."""
    return launched_size() <= _first_number(("SLURM_NTASKS",), 1)
