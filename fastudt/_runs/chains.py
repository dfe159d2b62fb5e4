"""Several chains at once: as ranks of MPI, or as processes on this machine."""

import argparse
import multiprocessing
import multiprocessing.resource_tracker
import signal
import sys
import time
import traceback
from typing import Any

from ..qmc._files.loading import rank_files
from ..qmc._files.run import require_place
from ..qmc._files.run_file import RunError
from . import launch, signals

USER_ERRORS = (ValueError, OSError, ImportError, MemoryError)
SET_UP = ""  # what a worker sends when it is; any other message is its error


def run_ranks(arguments: argparse.Namespace, world: Any, received: list[int]) -> None:
    """No rank writes before all have passed their checks, and none is left waiting."""
    try:
        problem = None
        try:
            run = launch.prepare(arguments, world.rank, world.size)
        except USER_ERRORS as error:
            problem = str(error)
        problems = [message for message in world.allgather(problem) if message]
        if not problems:
            with signals.noting(received):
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
    for number in signals.STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    try:
        run = launch.prepare(arguments, rank, size)
        parent.send(SET_UP)
        launch.finish(run, arguments, parent.poll, False)
    except USER_ERRORS as error:
        parent.send(str(error))
        sys.exit(1)


def _stop(worker: Any, pipe: Any) -> str | None:
    """Return why it has failed. One that is still being set up has nothing to lose."""
    if worker.is_alive() and not pipe.poll():
        worker.kill()
        worker.join()
        return None
    pipe.send(None)
    if worker.pid is not None:
        worker.join()
    cause = SET_UP
    while pipe.poll():
        cause = pipe.recv()
    return (cause or f"it ended with status {worker.exitcode}") if worker.exitcode else None


def run_processes(arguments: argparse.Namespace, size: int, received: list[int]) -> None:
    """Chain 0 runs here."""
    for path in rank_files(arguments.output):
        require_place(path, arguments.resume)
    first, context = launch.prepare(arguments, 0, size), multiprocessing.get_context("spawn")
    pipes = [context.Pipe() for _ in range(1, size)]
    workers = [
        context.Process(target=_serve_chain, args=(arguments, rank, size, theirs))
        for rank, (_, theirs) in enumerate(pipes, 1)
    ]
    multiprocessing.resource_tracker.ensure_running()  # now, since it unblocks signals
    with signals.noting(received):
        try:
            with signals.blocked():
                for worker in workers:
                    worker.start()
            launch.finish(first, arguments, received.__len__, True)
            while not received and any(worker.is_alive() for worker in workers):
                time.sleep(0.05)
        finally:
            causes = [_stop(worker, ours) for worker, (ours, _) in zip(workers, pipes, strict=True)]
    for rank, cause in enumerate(causes, 1):
        if cause:
            raise RunError(f"chain {rank}: {cause}")
