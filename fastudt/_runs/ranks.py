"""Which of the tasks that a launcher has started this process is."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from .._optional import require
from ..qmc._files.run_file import RunError

MPI_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
MPIEXEC_MARKS = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE")  # srun sets neither


class Place(NamedTuple):
    """`world` is MPI's, if the tasks can talk to each other."""

    rank: int = 0
    size: int = 1
    world: Any = None


def _count(*names: str) -> int | None:
    values = [os.environ.get(name, "") for name in names]
    return next((int(value) for value in values if value.isdecimal()), None)


def _slurm_place() -> Place | None:
    """A batch script has a rank and a count of tasks too, but is one process and not a step."""
    rank, size = _count("SLURM_PROCID"), _count("SLURM_STEP_NUM_TASKS")
    step = _count("SLURM_STEP_ID", "SLURM_STEPID")
    # The batch script and the interactive shell have the highest step numbers.
    if size is None and (rank or (step is not None and step < 2**31)):
        size = _count("SLURM_NTASKS", "SLURM_NPROCS")
    return None if rank is None or size is None else Place(rank, size)


def _is_in_interactive_shell() -> bool:
    """`srun --pty` gives the terminal to task 0. The tasks of an inner srun inherit its mark."""
    if "SLURM_PTY_PORT" not in os.environ or _count("SLURM_PROCID"):
        return False
    parent = Path(f"/proc/{os.getppid()}/comm")
    return not (parent.exists() and parent.read_text(errors="replace").startswith("slurmstepd"))


def _mpi_world() -> Any:
    try:
        return require("mpi4py.MPI").COMM_WORLD
    except ModuleNotFoundError:
        raise
    except (ImportError, RuntimeError, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise RunError(
            f"mpi4py cannot load its MPI library ({cause}); load the MPI that it was built for"
        ) from None


def find_place() -> Place:
    slurm, size = _slurm_place(), _count(*MPI_SIZES)
    rank = _count("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
    # srun sets MPI's variables too, whether or not the program has any use for them.
    is_from_srun = not any(name in os.environ for name in MPIEXEC_MARKS)
    if slurm and is_from_srun and size in (None, slurm.size) and rank in (None, slurm.rank):
        return Place() if _is_in_interactive_shell() else slurm
    if size is None and "PMIX_RANK" not in os.environ:
        return slurm or Place()
    world = _mpi_world()
    if size not in (None, world.size) or rank not in (None, world.rank):
        raise RunError(
            f"mpi4py sees {world.size} rank(s), which is not what the launcher has started; use "
            "the mpiexec of the MPI that it was built for"
        )
    return Place(world.rank, world.size, world)
