"""Writing files so that a kill or a full disk never leaves half of one."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from pc_dolfinx.support.errors import OutputError

OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def absolute(name: str, folder: Path) -> Path:
    """The path that a user wrote as `name`, counted from `folder`."""
    return (folder / os.path.expanduser(name)).absolute()  # noqa: PTH111 (Path's may raise)


def is_file(path: Path) -> bool:
    """Unlike `path.is_file()`, false also for a name that is too long or out of reach."""
    return os.path.isfile(path)  # noqa: PTH113


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's complaint about `path` into an `OutputError`."""
    try:
        yield
    except OutputError as error:  # a format's own objection, which brings its remedy
        raise OutputError(f"Cannot write {path}: {error}.") from None
    except OSError as error:
        is_full = error.errno in OUT_OF_SPACE
        remedy = "Make room and try again" if is_full else "Choose a place that you may write to"
        raise OutputError(f"Cannot write {path}: {error.strerror or error}. {remedy}.") from None


def make_folder(folder: Path) -> None:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)


@contextmanager
def replacing(path: Path, *, durable: bool = False) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole; if `durable`, whole on the disk."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with writing(path):
            draft.unlink(missing_ok=True)  # a link of that name must not be followed
            with draft.open("wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: Path, pieces: Iterable[str]) -> None:
    """Replace `path` by these pieces of text, in UTF-8."""
    with replacing(path) as file:
        file.writelines(piece.encode(errors="backslashreplace") for piece in pieces)
