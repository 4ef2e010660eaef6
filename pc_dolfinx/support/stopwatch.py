"""Wall time by phase."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class Stopwatch:
    """Adds up seconds by phase. Time in a nested phase counts for that phase alone."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._counted = 0.0

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        start, counted = perf_counter(), self._counted
        try:
            yield
        finally:
            elapsed = perf_counter() - start
            self.seconds[name] += elapsed - (self._counted - counted)
            self._counted = counted + elapsed
