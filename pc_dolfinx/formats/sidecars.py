"""The files that another file names. A stranger's file must not reach any other of the user's."""

from pathlib import Path

from pc_dolfinx.support.errors import InputError
from pc_dolfinx.support.files import is_file


def sidecar(owner: Path, name: str) -> Path:
    """The regular file `name`, which has to lie in the folder of `owner` or below it."""
    relative = Path(name.replace("\\", "/"))
    if relative.is_absolute() or ".." in relative.parts or ":" in name:
        raise InputError(
            f"The file names {name[:200]!r}, which lies outside its folder. Move that beside it, "
            "and name it without a folder."
        )
    if not is_file(path := owner.parent / relative):
        raise InputError(f"The file names {name[:200]!r}, which is missing. Put that beside it.")
    return path
