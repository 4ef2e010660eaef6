"""frames.pvd: the list of frames, which grows in place and is valid XML at every moment."""

from collections.abc import Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

from pc_dolfinx.support.files import is_file, replacing, writing

type Frame = tuple[float, str]

HEAD = b'<VTKFile type="Collection" version="1.0">\n<Collection>\n'
TAIL = b"</Collection>\n</VTKFile>\n"


class FrameIndex:
    """Keeps blank room for further entries, and doubles it when it runs out."""

    def __init__(self, path: Path) -> None:
        self._path, self._end, self._room = path, 0, 0

    def write(self, frames: Sequence[Frame], *, with_room: bool = False) -> None:
        text = HEAD + b"".join(map(_entry, frames))
        self._end, self._room = len(text), len(text) * with_room
        with replacing(self._path) as file:
            file.write(text + b" " * self._room + TAIL)

    def add_last(self, frames: Sequence[Frame]) -> None:
        entry = _entry(frames[-1])
        if len(entry) > self._room or not is_file(self._path):
            self.write(frames, with_room=True)
            return
        with writing(self._path), self._path.open("r+b") as file:
            # Until its "<" is there, an entry is mere text, which readers pass over.
            for offset, part in (1, entry[1:]), (0, entry[:1]):
                file.seek(self._end + offset)
                file.write(part)
                file.flush()
        self._end, self._room = self._end + len(entry), self._room - len(entry)


def _entry(frame: Frame) -> bytes:
    t, name = frame
    return f'<DataSet timestep="{t!r}" file={quoteattr(name)}/>\n'.encode(errors="backslashreplace")
