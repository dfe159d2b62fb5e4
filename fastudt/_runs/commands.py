"""The subcommands `run`, `summary`, `lattice` and `config`."""

import argparse
import shlex
import signal
import sys
import time
from pathlib import Path

from .. import _checks
from .._optional import require
from ..qmc._extrapolation import Extrapolation
from ..qmc._files import run_file
from ..qmc._files.loading import load, rank_files, rank_path
from ..qmc._files.run_file import RunError
from ..qmc._goal import Goal
from ..qmc._results import Results
from ..qmc._series.averages import details
from . import chains, launch, limits, signals, summary
from .arguments import add_report_options, add_run_options
from .config import add_config_options
from .describe import describe, draw
from .lattice_options import LATTICE_HELP, add_lattice_options, lattice_from
from .plots import plot
from .ranks import find_place


def add_commands(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(title="subcommands")
    run = commands.add_parser("run", help="simulate a model", allow_abbrev=False)
    run.set_defaults(command=_run)
    add_run_options(run)
    add_report_options(run)
    report = commands.add_parser("summary", help="summarise and plot runs", allow_abbrev=False)
    report.set_defaults(command=_summarise)
    report.add_argument("files", nargs="+", type=Path, help="run files of one model")
    report.add_argument("--extrapolate", action="store_true", help="take their time steps to zero")
    add_report_options(report)
    show = commands.add_parser("lattice", help="show a lattice as it is read", allow_abbrev=False)
    show.set_defaults(command=_show_lattice)
    show.add_argument("lattice", help=LATTICE_HELP)
    show.add_argument("--plot", type=Path, help="an image file to write")
    add_lattice_options(show)
    add_config_options(
        commands.add_parser("config", help="print flags to link C or Fortran", allow_abbrev=False)
    )


def _show_lattice(arguments: argparse.Namespace) -> None:
    lattice = lattice_from(arguments)
    assert lattice is not None
    print(describe(lattice), flush=True)
    if arguments.plot:
        draw(lattice, arguments.plot)


def _has_correlators(results: Results) -> bool:
    """Or anything else to export."""
    is_own = bool(results._kinds)
    return is_own or any(name == "exciton" or name.endswith("_correlator") for name in results)


def _report(results: Results, arguments: argparse.Namespace) -> None:
    print(summary.as_json(results) if arguments.json else summary.as_text(results), flush=True)
    if (arguments.plot or arguments.export) and not results:
        raise RunError("there are fewer than two measurements so far")
    if arguments.export and _has_correlators(results):
        results.export(arguments.export)
    if arguments.plot:
        plot(results, arguments.plot)
    if arguments.export and not _has_correlators(results):
        raise RunError("there are fewer than two measurements of the correlators so far")


def _report_limit(limit: Extrapolation, arguments: argparse.Namespace) -> None:
    print(limits.as_json(limit) if arguments.json else limits.as_text(limit), flush=True)
    for run in limit.runs if arguments.export else []:
        run.export(arguments.export / f"nt{run.parameters['nt']}")
    if arguments.plot:
        limits.plot(limit, arguments.plot)


def _summarise(arguments: argparse.Namespace) -> None:
    if arguments.extrapolate:
        _report_limit(limits.load_steps(arguments.files), arguments)
    else:
        _report(load(arguments.files), arguments)


def _chain_count(arguments: argparse.Namespace) -> int:
    files = rank_files(arguments.output) if arguments.resume else []
    if arguments.chains is None and files and not arguments.output.exists():
        with run_file.reading(files[0]) as file:
            return int(run_file.read_parameters(file)["ranks"])
    return _checks.integer(1 if arguments.chains is None else arguments.chains, "--chains")


def _resuming(words: list[str]) -> list[str]:
    """The whole command again, since a file holds no function, and no step that has not begun."""
    kept = [
        word
        for before, word in zip(["", *words], words, strict=False)
        if word.partition("=")[0] not in ("--resume", "--max-time") and before != "--max-time"
    ]
    return [*kept, "--resume"]


def _run(arguments: argparse.Namespace) -> None:
    """Several time steps are as many runs, each with a file of its own."""
    arguments.started, steps, output = time.monotonic(), arguments.dt or [None], arguments.output
    runs = [argparse.Namespace(**vars(arguments) | {"dt": step}) for step in steps]
    if len(runs) > 1:
        for run in runs:
            run.output = output.with_name(f"{output.stem}.dt{run.dt:g}{output.suffix}")
        launch.require_distinct_steps(runs)
    finished, received = [], list[int]()  # a signal at the very end of one step stops the next
    for run in runs:
        is_stopped, results = _run_chains(run, received)
        if is_stopped and results is not None:
            is_whole = len(runs) > 1 or arguments.model or arguments.error
            words = _resuming(arguments.words) if is_whole else ["run", "--resume", "-o", output]
            note = f"stopped at a checkpoint; `{shlex.join(map(str, words))}` goes on"
            print(f"fastudt: {note}", file=sys.stderr)
            if not _has_correlators(results) or len(runs) > 1:
                run.plot = run.export = None
            _report(results, run)
        if is_stopped:
            return
        finished.append(results)
    if finished[-1] is not None and len(runs) == 1:
        _report(finished[-1], arguments)
    elif finished[-1] is not None:
        _report_limit(limits.load_steps([run.output for run in runs]), arguments)


def _run_chains(arguments: argparse.Namespace, received: list[int]) -> tuple[bool, Results | None]:
    """Return whether the run was stopped early, and its results if this process reports them."""
    rank, size, world = find_place()
    if size > 1 and arguments.chains not in (None, 1, size):
        raise RunError(f"the launcher has started {size} chains already; leave --chains out")
    if arguments.plot:
        require("matplotlib")  # now, and not after hours
    is_last, is_complete = True, True
    with signals.ending_at_once():
        if size > 1 and world is not None:
            chains.run_ranks(arguments, world, received)
            is_last, is_complete = rank == 0, rank == 0 or _all_complete(arguments.output, size)
        elif size == 1 and (size := _chain_count(arguments)) > 1:
            chains.run_processes(arguments, size, received)
        else:
            run = launch.prepare(arguments, rank, size)
            with signals.noting(received):
                is_complete = launch.finish(run, arguments, received.__len__, rank == 0)
            is_last = size == 1 or _all_complete(arguments.output, size)
            if not (is_last or rank or arguments.quiet):
                note = f"chain 0 of {size} has ended; `summary {arguments.output}` combines them"
                print(f"fastudt: {note}", file=sys.stderr)
    if not is_last:
        return not is_complete, None
    results = load(arguments.output)
    records = details(results)[1]
    is_stopped = results.length < sum(each.planned for each in records) or len(records) < size
    if is_stopped and signal.SIGINT in received:
        raise KeyboardInterrupt
    if shortfall := Goal(dict(arguments.error or ())).shortfall(results):
        print(f"fastudt: {shortfall}", file=sys.stderr)
    return is_stopped, results


def _all_complete(output: Path, size: int) -> bool:
    """Tasks that cannot talk leave the summary to whichever ends last."""
    if not all(rank_path(output, rank).exists() for rank in range(size)):
        return False
    return all(each.length == each.planned for each in details(load(output))[1])
