"""Scanned meshes run to rest by the command, start-up included, beside the first release.

    python benchmarks/released.py FOLDER

The release comes from this clone's history, and needs mmgpy. A run that it does not bring to rest
in time is left out of the ratio.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT, RELEASE, SECONDS = Path(__file__).parent.parent, "c628a0c", 60
MESHES = ("spot_low_resolution.obj", "fuze_ascii.ply", "torus.obj", "wingnut.obj")
MESHES += ("scorpion_low_resolution.obj",)


def seconds_to_rest(source: Path, shape: str, scratch: str) -> float | None:
    paths = os.pathsep.join([str(source), os.environ.get("PYTHONPATH", "")])
    line = [sys.executable, "-m", "pc_dolfinx", "run", shape, "--on-pinch", "split"]
    began = time.perf_counter()
    try:
        done = subprocess.run(
            [*line, "--out", "run", "--overwrite"],
            cwd=scratch,
            env=os.environ | {"PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": ""},
            capture_output=True,
            timeout=SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return None
    return time.perf_counter() - began if done.returncode == 0 else None


def main(folder: str) -> None:
    with TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", RELEASE, "pc_dolfinx"], cwd=ROOT)
        (old := Path(scratch, "old")).mkdir()
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
        for source in old, ROOT:
            seconds_to_rest(source, "cuboid:2,1,1", scratch)  # compiles the forms
        print(f"\nSeconds to rest{RELEASE:>27}{'now':>8}{'speed':>8}")
        for name in MESHES:
            shape = str(Path(folder, name).absolute())
            before, now = (seconds_to_rest(source, shape, scratch) for source in (old, ROOT))
            cells = [
                f"{x:.1f}" if x else "-" for x in (before, now, before and now and before / now)
            ]
            print(f"  {name:32}" + "".join(f"{cell:>8}" for cell in cells), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
