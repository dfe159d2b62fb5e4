"""Signals end a run at once while it is set up, and at a checkpoint after that."""

import contextlib
import signal
from collections.abc import Iterator
from typing import Any

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


@contextlib.contextmanager
def _handling(numbers: tuple[int, ...], handler: Any) -> Iterator[None]:
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def ending_at_once() -> contextlib.AbstractContextManager[None]:
    """Python's own handler of Ctrl-C would wait for LAPACK to return."""
    is_pythons = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    return _handling((signal.SIGINT,) if is_pythons else (), signal.SIG_DFL)


def noting(received: list[int]) -> contextlib.AbstractContextManager[None]:
    """A second Ctrl-C does not wait for the update to end."""

    def note(number: int, _: object) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    return _handling(STOP_SIGNALS, note)


@contextlib.contextmanager
def blocked() -> Iterator[None]:
    """In this thread, and for good in the processes that it starts."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
