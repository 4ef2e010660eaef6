"""Compiles UFL through a cache that no kill can spoil.

FFCx locks a module while it compiles, and the lock outlives a kill. So it works in a draft folder,
which takes its name in the cache only when it is whole. Runs never wait for each other.
"""

import shutil
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mpi4py import MPI

import cffi
import ffcx
import numpy as np
import ufl
from dolfinx import fem, jit
from ffcx.naming import compute_signature

from pc_dolfinx.fem.ranks import on_each, on_root
from pc_dolfinx.geometry.cells import Floats
from pc_dolfinx.support import signals
from pc_dolfinx.support.errors import Error, OutputError

# These let the compiler drop products with the many zeros in a blocked element's tables.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-ffinite-math-only", "-fno-signed-zeros"]


def compile_form(form: ufl.Form) -> fem.Form:
    """Compile `form`, or load it from the cache. All ranks of its mesh make this call."""
    if not isinstance(form, ufl.Form):  # UFL's zero needs no code
        return fem.form(form)
    options = _cached(form, form.ufl_domain().ufl_cargo().comm)
    return fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)


def compile_expression(expression: ufl.core.expr.Expr, points: Floats) -> fem.Expression:
    """Compile `expression` at these points of a cell, for this rank alone."""
    options = _cached((expression, points), MPI.COMM_SELF)
    return fem.Expression(expression, points, comm=MPI.COMM_SELF, jit_options=options)


def _cached(source: Any, comm: MPI.Comm) -> dict[str, Any]:
    """The options with which DOLFINx finds `source` compiled."""
    options = jit.get_options({"cffi_extra_compile_args": FLAGS})
    # All that enters FFCx's name for the module, so that it never compiles in a finished folder.
    python = sys.version, sysconfig.get_config_vars("CFLAGS", "SOABI")
    recipe = str([ffcx.get_options(), FLAGS, options["cffi_debug"], python])
    folder = options["cache_dir"].absolute() / "pc-dolfinx" / compute_signature([source], recipe)
    on_root(comm, lambda: _provide(folder, source, options))
    on_each(comm, lambda: _provide(folder, source, options))  # a node may have a cache of its own
    return options | {"cache_dir": folder}


def _provide(folder: Path, source: Any, options: dict[str, Any]) -> None:
    try:
        if folder.exists():
            if _is_whole(folder):
                return
            shutil.rmtree(folder, ignore_errors=True)  # clusters purge old files one by one
        folder.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(".part", dir=folder.parent, ignore_cleanup_errors=True) as scratch:
            draft = Path(scratch, "module")
            with signals.kept_from_children():
                drafting = options | {"cache_dir": draft}
                jit.ffcx_jit(MPI.COMM_SELF, source, {"scalar_type": np.float64}, drafting)
            draft.rename(folder)
    except OSError as error:
        if not _is_whole(folder):  # or another run was quicker
            raise OutputError(
                f"Cannot write compiled forms to {folder.parent}: {error.strerror or error}. Set "
                "XDG_CACHE_HOME to a folder that you may write to."
            ) from None
    except cffi.VerificationError as error:
        raise Error(
            f"The C compiler is missing or failed ({error}). Forms are compiled on first use: "
            "install a C compiler and Python's headers (on Debian, gcc and python3-dev), or name "
            "one in the variable CC."
        ) from None


def _is_whole(folder: Path) -> bool:
    with suppress(OSError):
        return {".c", ".cached", ".so"} <= {file.suffix for file in folder.iterdir()}
    return False
