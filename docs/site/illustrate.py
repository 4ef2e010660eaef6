"""Run the gallery's demos and the tutorials, and renew their pictures and their `output` blocks.

A page's picture `pictures/demos/NAME-FILE.png` or `pictures/tutorials/NAME-FILE.png` is the
FILE.png that the demo or tutorial NAME has drawn. The runs stay in out/pictures.
"""

import argparse
import contextlib
import io
import re
import shutil
import sys
from pathlib import Path

import cover
from pages import BLOCK, DEMO, ROOT, run_blocks, run_command
from PIL import Image

GALLERY, TUTORIALS = ROOT / "docs/gallery.md", ROOT / "docs/tutorials"
PICTURES, RUNS = ROOT / "docs/pictures", ROOT / "out/pictures"
WIDEST, MOST_BYTES = 1300, 150_000
TIMED = re.compile(r"^( *\d+ s  step|That took) .*\n", re.M)  # differs from machine to machine


def renew_demo(name: str) -> None:
    with contextlib.chdir(RUNS):
        printed = run_command(sys.executable, str(ROOT / f"demos/{name}.py"), seconds=None)
    link = next(link for link in DEMO.finditer(GALLERY.read_text()) if link["name"] == name)
    set_outputs(GALLERY, {link.end(): TIMED.sub("", printed)})
    copy_pictures(GALLERY, f"demos/{name}", RUNS / "out" / name)


def renew_tutorial(page: Path) -> None:
    folder = RUNS / page.stem
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    with contextlib.chdir(folder):
        printed = run_blocks(page)
    ends = [block.end() for block in BLOCK.finditer(page.read_text())]
    set_outputs(page, dict(zip(ends, printed, strict=True)))
    copy_pictures(page, f"tutorials/{page.stem}", folder)


def set_outputs(page: Path, printed: dict[int, str]) -> None:
    """Fill each `output` block that comes right after one of these places in the page."""

    def renewed(block: re.Match[str]) -> str:
        text = printed.get(len(block.string[: block.start()].rstrip()))
        is_ours = block["language"] == "output" and text is not None
        return f"```output\n{text}```" if is_ours else block[0]

    page.write_text(BLOCK.sub(renewed, page.read_text()))


def copy_pictures(page: Path, prefix: str, folder: Path) -> None:
    for file in re.findall(rf"pictures/{prefix}-(\S+?\.png)", page.read_text()):
        (drawn,) = folder.rglob(file)
        save_small(Image.open(drawn), PICTURES / f"{prefix}-{file}")


def save_small(picture: Image.Image, path: Path) -> None:
    """With a palette, and as wide as the limit on its bytes allows."""
    picture = picture.convert("RGB")
    for width in range(WIDEST, 0, -100):
        small = picture.copy()
        small.thumbnail((width, width), Image.Resampling.LANCZOS)
        small.quantize(kmeans=1).save(data := io.BytesIO(), "png", optimize=True)
        if data.tell() < MOST_BYTES:
            break
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(data.getvalue())


def renew(name: str) -> None:
    print(name, flush=True)
    kind, _, stem = name.partition("/")
    if kind == "demos":
        renew_demo(stem)
    elif kind == "tutorials":
        renew_tutorial(TUTORIALS / f"{stem}.md")
    else:
        for source, folder in cover.SOURCES.items():
            if not (RUNS / folder).exists():
                renew(source)
        save_small(cover.draw(RUNS), PICTURES / "cover.png")


def main() -> None:
    known = [f"demos/{name}" for name in DEMO.findall(GALLERY.read_text())]
    known += [*(f"tutorials/{page.stem}" for page in sorted(TUTORIALS.glob("*.md"))), "cover"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(known)}")
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"there is no {min(unknown)}; choose from {', '.join(known)}")
    RUNS.mkdir(parents=True, exist_ok=True)
    for name in names:
        renew(name)


if __name__ == "__main__":
    main()
