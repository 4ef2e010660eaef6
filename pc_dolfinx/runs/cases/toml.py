"""case.toml: a run's settings, for people to read and edit."""

import re
import tomllib
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from pc_dolfinx import shapes
from pc_dolfinx.formats.text import decode_text
from pc_dolfinx.runs.cases.keys import CODE_KEYS, KEYS, Case
from pc_dolfinx.support import plugins
from pc_dolfinx.support.errors import InputError
from pc_dolfinx.support.files import absolute, is_file, write_text
from pc_dolfinx.support.values import require_choice, require_format

FORMAT = 1
QUOTED_OR_COMMENT = r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*"""


def case_text(case: Case) -> str:
    return tomli_w.dumps({"format": FORMAT, **case})


def write_case(path: Path, case: Case) -> None:
    write_text(path, [case_text(case)])


def read_case(path: Path, text: str | None = None) -> dict[str, Any]:
    """The case in a file, with its paths made absolute. Nothing that it names is executed."""
    table = _table(path, decode_text(path) if text is None else text)
    require_format(path, table.pop("format", FORMAT), FORMAT)
    case = {}
    for spelling, value in table.items():
        key = require_choice(f"key in {path}:", spelling.replace("-", "_"), KEYS)
        if key in case:
            raise InputError(f"{path} sets {key} twice. Keep one.")
        is_code = key in CODE_KEYS and plugins.names_code(value)
        if isinstance(value, str) and not is_code and key != "shape":
            value = _plain(value).strip()
        case[key] = plugins.anchored(value, path.parent) if is_code else value
    shape = case.get("shape")
    if not isinstance(shape, str) or not shape or "\0" in shape:
        raise InputError(
            f'{path} needs a shape, as in shape = "part.stl" or shape = "ellipse:2,1".'
        )
    file = absolute(shape, path.parent)
    name = _plain(shape).strip()  # a file's name, unlike this one, may hold any character
    is_path = is_file(file) or is_file(file / "final.vtu") or not shapes.is_builtin(name)
    return case | {"shape": str(file) if is_path else name}


def _table(path: Path, text: str) -> dict[str, Any]:
    """The file's TOML, also if a web page or a word processor has put its own spaces into it."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)

    def mended(match: re.Match[str]) -> str:
        if not match[1]:
            return match[0]
        if (plain := _plain(match[1])).isascii():
            return plain
        line = text.count("\n", 0, match.start()) + 1
        raise InputError(
            f"{path} has {plain} (U+{ord(plain):04X} {unicodedata.name(plain, 'unnamed')}) in line "
            f"{line}. TOML needs straight quotes, a plain minus and plain letters: type it anew."
        )

    repaired = re.sub(rf"{QUOTED_OR_COMMENT}|([^\x00-\x7f])", mended, text)
    try:
        return tomllib.loads(repaired)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text and fractions in straight quotes, and "
            "write numbers with a decimal point."
        ) from None


def _plain(text: str) -> str:
    """With plain spaces for those of any kind, and without what is invisible."""
    return "".join({"Zs": " ", "Cf": ""}.get(unicodedata.category(c), c) for c in text)
