"""`kernels.c`, compiled for one size of block and one precision.

PETSc's own products and substitutions take four times as long: they use no vector instructions
for small blocks, and a build for double precision cannot store a matrix in single.
"""

from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import DTypeLike

from pc_dolfinx.fem.compiler import compile_c

C_TYPES = {np.dtype(np.int32): "int", np.dtype(np.float32): "float", np.dtype(np.float64): "double"}


class Kernels:
    """Each function takes whole numbers and contiguous arrays, whose types are checked."""

    def __init__(self, size: int, real: DTypeLike, comm: MPI.Comm) -> None:
        self.real = real
        self._module = compile_c(_source(size, C_TYPES[np.dtype(real)]), comm)

    def __getattr__(self, name: str) -> Callable[..., None]:
        vars(self)[name] = found = _on_arrays(getattr(self._module.lib, name), self._module.ffi)
        return found


@cache
def _source(size: int, real: str) -> str:
    code = files(__package__).joinpath("kernels.c").read_text(encoding="utf-8")
    lanes = 1 << (size - 1).bit_length()
    return f"typedef {real} real;\n#define B {size}\n#define LANES {lanes}\n{code}"


def _on_arrays(function: Callable[..., None], ffi: Any) -> Callable[..., None]:
    types, view = {key: ffi.typeof(f"{name}[]") for key, name in C_TYPES.items()}, ffi.from_buffer

    def call(*values: Any) -> None:
        function(*[v if type(v) is int else view(types[v.dtype], v) for v in values])

    return call
