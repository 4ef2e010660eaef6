"""A process for libraries that may crash, hang or take over signals. Run as a script, it serves.

Neither it nor the files whose functions it calls import the package, which would start MPI again.
"""

import os
import pickle
import runpy
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any


class Crash(Exception):
    """The worker died, or did not answer in time."""


class Worker:
    def __init__(self) -> None:
        from pc_dolfinx.support.signals import kept_from_children

        settings = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        self._line, far_end = socket.socketpair()
        far_end.setblocking(True)  # whatever timeout a script has made the default
        with far_end, kept_from_children():
            self._process = subprocess.Popen(
                [sys.executable, "-P", __file__],
                stdin=far_end.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | settings,
            )

    def call(
        self, function: Callable[..., Any], *arguments: Any, seconds: float | None = None
    ) -> Any:
        """What `function` returns or raises in the worker."""
        job = function.__code__.co_filename, function.__name__, arguments
        try:
            self._line.settimeout(seconds)
            # A pipe to a dead worker would raise SIGPIPE, on which PETSc ends the run.
            self._line.sendall(pickle.dumps(job), socket.MSG_NOSIGNAL)
            with self._line.makefile("rb") as answers:
                answer = pickle.load(answers)
        except (EOFError, OSError, pickle.UnpicklingError) as error:
            raise Crash("hangs" if isinstance(error, TimeoutError) else "crashes") from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        self._process.kill()
        self._line.close()
        self._process.wait()


if __name__ == "__main__":
    line = socket.socket(fileno=0)  # standard input also takes the answers
    with suppress(EOFError, ConnectionError, pickle.UnpicklingError):  # the run is gone
        while True:
            file, name, arguments = pickle.load(sys.stdin.buffer)
            try:
                result = runpy.run_path(file)[name](*arguments)
            except Exception as failure:
                result = failure
            line.sendall(pickle.dumps(result))
