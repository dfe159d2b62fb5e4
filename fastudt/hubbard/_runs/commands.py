"""The subcommands `run`, `summary` and `lattice`."""

import argparse
import multiprocessing
import signal
import sys
import time
import traceback
from pathlib import Path
from typing import Any

from ... import _checks
from ..._optional import require
from .._results import Results, details
from . import launch, summary
from .arguments import add_report_options, add_run_options
from .describe import describe, draw
from .lattice_options import LATTICE_HELP, add_lattice_options, lattice_from
from .loading import load, rank_files, rank_path
from .plots import plot
from .ranks import find_place
from .run_file import RunError

USER_ERRORS = (ValueError, OSError, ImportError, MemoryError)


def add_commands(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(title="subcommands")
    run = commands.add_parser("run", help="simulate the Hubbard model", allow_abbrev=False)
    run.set_defaults(command=_run)
    add_run_options(run)
    add_report_options(run)
    report = commands.add_parser("summary", help="summarise and plot runs", allow_abbrev=False)
    report.set_defaults(command=lambda arguments: _report(load(arguments.files), arguments))
    report.add_argument("files", nargs="+", type=Path, help="run files of one model")
    add_report_options(report)
    show = commands.add_parser("lattice", help="show a lattice as it is read", allow_abbrev=False)
    show.set_defaults(command=_show_lattice)
    show.add_argument("lattice", help=LATTICE_HELP)
    show.add_argument("--plot", type=Path, help="an image file to write")
    add_lattice_options(show)


def _show_lattice(arguments: argparse.Namespace) -> None:
    lattice = lattice_from(arguments)
    assert lattice is not None
    print(describe(lattice), flush=True)
    if arguments.plot:
        draw(lattice, arguments.plot)


def _report(results: Results, arguments: argparse.Namespace) -> None:
    print(summary.as_json(results) if arguments.json else summary.as_text(results), flush=True)
    if (arguments.plot or arguments.export) and not results:
        raise RunError("there are fewer than two measurements so far")
    if arguments.plot:
        plot(results, arguments.plot)
    if arguments.export:
        if "exciton" not in results:
            raise RunError("there are fewer than two measurements of the correlators so far")
        results.export(arguments.export)


def _chain_count(arguments: argparse.Namespace) -> int:
    files = rank_files(arguments.output) if arguments.resume else []
    if arguments.chains is None and files and not arguments.output.exists():
        return int(launch.stored_options(files[0])["ranks"])
    return _checks.integer(1 if arguments.chains is None else arguments.chains, "--chains")


def _run(arguments: argparse.Namespace) -> None:
    arguments.started = time.monotonic()
    rank, size, world = find_place()
    if size > 1 and arguments.chains not in (None, 1, size):
        raise RunError(f"the launcher has started {size} chains already; leave --chains out")
    if arguments.plot:
        require("matplotlib")  # now, and not after hours
    is_last = True
    with launch.noting_signals() as received:
        if size > 1 and world is not None:
            _run_ranks(arguments, world, received)
            is_last = rank == 0
        elif size == 1 and (size := _chain_count(arguments)) > 1:
            _run_processes(arguments, size, received)
        else:
            launch.finish(
                launch.prepare(arguments, rank, size), arguments, received.__len__, rank == 0
            )
            is_last = size == 1 or _all_complete(arguments.output, size)
    if is_last:
        results = load(arguments.output)
        if results.length < sum(record.planned for record in details(results)[1]):
            if signal.SIGINT in received:
                raise KeyboardInterrupt
            note = f"stopped at a checkpoint; `run --resume -o {arguments.output}` goes on"
            print(f"fastudt: {note}", file=sys.stderr)
            if "exciton" not in results:
                arguments.plot = arguments.export = None
        _report(results, arguments)


def _all_complete(output: Path, size: int) -> bool:
    """Tasks that cannot talk leave the summary to whichever ends last."""
    if not all(rank_path(output, rank).exists() for rank in range(size)):
        return False
    return all(each.tallies[0].count == each.planned for each in details(load(output))[1])


def _run_ranks(arguments: argparse.Namespace, world: Any, received: list[int]) -> None:
    """No rank writes before all have passed their checks, and none is left waiting."""
    try:
        problem = None
        try:
            run = launch.prepare(arguments, world.rank, world.size)
        except USER_ERRORS as error:
            problem = str(error)
        problems = [message for message in world.allgather(problem) if message]
        if not problems:
            launch.finish(run, arguments, received.__len__, world.rank == 0)
            world.barrier()
    except BaseException:
        traceback.print_exc()
        world.Abort(1)
    if problems and world.rank == 0:
        raise RunError(problems[0])
    if problems:
        sys.exit(1)


def _serve_chain(arguments: argparse.Namespace, rank: int, size: int, parent: Any) -> None:
    """It stops when anything comes from its parent, or the parent has gone."""
    for number in launch.STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    try:
        run = launch.prepare(arguments, rank, size)
        launch.finish(run, arguments, parent.poll, False)
    except USER_ERRORS as error:
        parent.send(str(error))
        sys.exit(1)


def _run_processes(arguments: argparse.Namespace, size: int, received: list[int]) -> None:
    """Chain 0 runs here."""
    for path in rank_files(arguments.output) if not arguments.resume else []:
        raise RunError(f"{path} exists; give --resume to continue it, or another --output")
    first, context = launch.prepare(arguments, 0, size), multiprocessing.get_context("spawn")
    pipes = [context.Pipe() for _ in range(1, size)]
    workers = [
        context.Process(target=_serve_chain, args=(arguments, rank, size, theirs))
        for rank, (_, theirs) in enumerate(pipes, 1)
    ]
    try:
        for worker in workers:
            worker.start()
        launch.finish(first, arguments, received.__len__, True)
        while not received and any(worker.is_alive() for worker in workers):
            time.sleep(0.05)
    finally:
        for (ours, _), worker in zip(pipes, workers, strict=True):
            ours.send(None)
            if worker.pid is not None:
                worker.join()
    for rank, ((ours, _), worker) in enumerate(zip(pipes, workers, strict=True), 1):
        if worker.exitcode:
            cause = ours.recv() if ours.poll() else f"it ended with status {worker.exitcode}"
            raise RunError(f"chain {rank}: {cause}")
