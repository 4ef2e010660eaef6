"""One voice for all ranks, and errors as messages and exit codes."""

import signal
import warnings
from collections.abc import Callable

import click

from pc_dolfinx.support.errors import Error, spelled_as_flags
from pc_dolfinx.support.fatal import fail_together, is_root

BAD_INPUT = 2


def say(text: str, *, error: bool = False) -> None:
    """Print on rank 0."""
    if is_root():
        _echo(text, error)


def run_guarded(command: Callable[[], int | None]) -> int:
    """The exit code of `command`, whose expected failures end in one line and no traceback."""
    with warnings.catch_warnings(), spelled_as_flags():
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}", error=True)
        try:
            return command() or 0
        except click.exceptions.NoArgsIsHelpError as error:
            say(error.format_message())
        except click.ClickException as error:
            say(f"Error: {error.format_message()} See --help.", error=True)
        except Error as error:
            return _fail(f"Error: {error}", BAD_INPUT)
        except click.Abort as abort:  # click's name for a KeyboardInterrupt
            return _interrupted(abort.__cause__)
    return BAD_INPUT


def _echo(text: str, error: bool) -> None:
    # A file's name need not be valid text.
    click.echo(text.encode(errors="backslashreplace").decode(), err=error)


def _fail(message: str, code: int) -> int:
    fail_together(lambda: _echo(message, error=True), code)
    return code


def _interrupted(cause: BaseException | None) -> int:
    code = 128 + getattr(cause, "signal", signal.SIGINT)
    if hasattr(cause, "result"):
        return _fail(f"interrupted: {cause}. `pc-dolfinx resume` goes on from here.", code)
    return _fail("interrupted.", code)
