"""The subcommands `run` and `summary`."""

import argparse
import inspect
import re
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ... import _checks
from .. import lattices
from .._hmc import INTEGRATORS
from .plots import plot
from .ranks import find_place
from .run import Parameters, Run
from .run_file import RunError
from .summary import Summary, rank_files, rank_path

BUILDERS: dict[str, Callable[..., lattices.Lattice]] = {
    name: getattr(lattices, name) for name in lattices.__all__ if name not in ("Lattice", "load")
}
LATTICE_HELP = (
    "a YAML file of isle or NSL, or perylene, corannulene, c60, chain:N, square:A,B, "
    "honeycomb:A,B or nanotube:N,M[,CELLS]"
)
USER_ERRORS = (ValueError, OSError, ImportError, MemoryError)


def add_commands(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(title="subcommands")
    run = commands.add_parser("run", help="simulate the Hubbard model", allow_abbrev=False)
    run.set_defaults(command=_run)
    add = run.add_argument
    add("lattice", help=LATTICE_HELP)
    add("--u", "-U", type=float, required=True, help="the repulsion")
    add("--beta", type=float, required=True, help="the inverse temperature")
    add("--nt", type=int, required=True, help="time slices")
    add("--mu", type=float, default=0.0, help="the chemical potential (default: 0)")
    add("--seed", type=int, default=0, help="(default: 0)")
    add("--length", type=int, default=1000, help="measured trajectories a chain (default: 1000)")
    add("--thermalisation", type=int, default=100, help="trajectories before (default: 100)")
    add("--basis", choices=("charge", "spin"), default="charge", help="(default: charge)")
    add("--integrator", choices=INTEGRATORS, default="omelyan", help="(default: omelyan)")
    add("--threads", type=int, help="(default: all cores, or 1 under MPI and srun)")
    add("--output", "-o", type=Path, default=Path("run.h5"), help="(default: run.h5)")
    add("--resume", action="store_true", help="continue the output file if it exists")
    add("--checkpoint", type=float, default=10.0, help="seconds between them (default: 10)")
    add("--quiet", action="store_true", help="show no progress")
    summary = commands.add_parser("summary", help="summarise and plot runs", allow_abbrev=False)
    summary.set_defaults(command=_summarise)
    summary.add_argument("files", nargs="+", type=Path, help="run files of one model")
    summary.add_argument("--plot", type=Path, help="an image file to write")


def lattice_from(text: str) -> lattices.Lattice:
    match = re.fullmatch(r"(\w+)(?::(\d+(?:[,x]\d+)*))?", text)
    if match is None or match[1].lower() not in BUILDERS:
        if not Path(text).exists():
            raise RunError(f"{text} is neither a file nor a known lattice; give {LATTICE_HELP}")
        return lattices.load(text)
    builder = BUILDERS[match[1].lower()]
    sizes = [int(size) for size in re.findall(r"\d+", match[2] or "")]
    try:
        inspect.signature(builder).bind(*sizes)
        if builder is lattices.chain and len(sizes) > 1:
            raise TypeError
    except TypeError:
        raise RunError(f"{text} has the wrong number of sizes; give {LATTICE_HELP}") from None
    return builder(*sizes)


def _prepare(arguments: argparse.Namespace, rank: int, ranks: int) -> Run:
    output = arguments.output
    others = [output] if ranks > 1 and output.exists() else [] if ranks > 1 else rank_files(output)
    if others:
        raise RunError(f"{others[0]} is from a run with another number of ranks; change --output")
    if not arguments.checkpoint >= 0:
        raise RunError(f"--checkpoint must not be negative, got {arguments.checkpoint}")
    path = rank_path(output, rank) if ranks > 1 else output
    one_thread = ranks > 1 and arguments.threads is None and not path.exists()
    parameters = Parameters(
        u=arguments.u,
        beta=arguments.beta,
        nt=arguments.nt,
        mu=arguments.mu,
        basis=arguments.basis,
        integrator=arguments.integrator,
        thermalisation=_checks.integer(arguments.thermalisation, "--thermalisation", 0),
        seed=arguments.seed,
        rank=rank,
        ranks=ranks,
        threads=1 if one_thread else arguments.threads,
    )
    length = _checks.integer(arguments.length, "--length")
    return Run(path, lattice_from(arguments.lattice), parameters, length, arguments.resume)


def _run(arguments: argparse.Namespace) -> None:
    rank, size, world = find_place()
    if world is not None:
        _run_ranks(arguments, world)
        return
    run = _prepare(arguments, rank, size)
    run.finish(arguments.checkpoint, not arguments.quiet and rank == 0)
    # Tasks that cannot talk leave the summary to whichever ends last.
    paths = [rank_path(arguments.output, each) for each in range(size)] if size > 1 else [run.path]
    if all(path.exists() for path in paths):
        summary = Summary(paths)
        if sum(summary.counts) == summary.planned:
            print(summary.text())


def _run_ranks(arguments: argparse.Namespace, world: Any) -> None:
    """No rank writes before all have passed their checks, and none is left waiting."""
    try:
        problem = None
        try:
            run = _prepare(arguments, world.rank, world.size)
        except USER_ERRORS as error:
            problem = str(error)
        problems = [message for message in world.allgather(problem) if message]
        if not problems:
            run.finish(arguments.checkpoint, not arguments.quiet and world.rank == 0)
            paths = world.gather(run.path)
    except BaseException:
        traceback.print_exc()
        world.Abort(1)
    if problems and world.rank == 0:
        raise RunError(problems[0])
    if problems:
        sys.exit(1)
    if world.rank == 0:
        print(Summary(paths).text())


def _summarise(arguments: argparse.Namespace) -> None:
    summary = Summary(arguments.files)
    print(summary.text())
    if arguments.plot:
        plot(summary, arguments.plot)
