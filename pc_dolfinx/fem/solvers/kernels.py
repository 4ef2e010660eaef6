"""`kernels.c`, compiled for one size of block and one precision.

PETSc's own products and substitutions take two to three times as long, and its build for double
precision cannot store a matrix in single.
"""

from collections.abc import Callable
from functools import cache, partial
from importlib.resources import files
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import DTypeLike

from pc_dolfinx.fem.compiler import compile_c

C_TYPES = {np.dtype(np.int32): "int", np.dtype(np.float32): "float", np.dtype(np.float64): "double"}


class Kernel:
    """A function of whole numbers and contiguous arrays, whose types are checked."""

    def __init__(self, function: Callable[..., None], ffi: Any) -> None:
        self._function, self._ffi, self._view = function, ffi, ffi.from_buffer
        self._types = {key: ffi.typeof(f"{name}[]") for key, name in C_TYPES.items()}

    def __call__(self, *values: Any) -> None:
        self._function(*self._converted(values))

    def given(self, *values: Any) -> "Kernel":
        """With its first arguments fixed, which spares converting them in each call."""
        return Kernel(partial(self._function, *self._converted(values)), self._ffi)

    def _converted(self, values: tuple) -> list:
        return [v if type(v) is int else self._view(self._types[v.dtype], v) for v in values]


class Kernels:
    """Has each function as an attribute. All ranks make one together."""

    def __init__(self, size: int, real: DTypeLike, comm: MPI.Comm) -> None:
        self.real = real
        self._module = compile_c(_source(size, C_TYPES[np.dtype(real)]), comm)

    def __getattr__(self, name: str) -> Kernel:
        return Kernel(getattr(self._module.lib, name), self._module.ffi)


@cache
def _source(size: int, real: str) -> str:
    code = files(__package__).joinpath("kernels.c").read_text(encoding="utf-8")
    lanes = 1 << (size - 1).bit_length()
    return f"typedef {real} real;\n#define B {size}\n#define LANES {lanes}\n{code}"
