"""SIGINT and SIGTERM, by which a user or a scheduler asks a run to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

REQUESTS_TO_STOP = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def put_off(only_if: bool = True) -> Iterator[list[int]]:
    """Only note the signals, in a list that the caller looks at when it is able to stop."""
    noted: list[int] = []
    is_allowed = threading.current_thread() is threading.main_thread()
    numbers = REQUESTS_TO_STOP if is_allowed and only_if else ()
    earlier = [signal.signal(number, lambda n, _: noted.append(n)) for number in numbers]
    try:
        yield noted
    finally:
        for number, handler in zip(numbers, earlier, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def kept_from_children() -> Iterator[None]:
    """Processes started here never get the signals, which often go to a whole job."""
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, REQUESTS_TO_STOP)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)
