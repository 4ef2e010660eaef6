"""What a linear solver offers, and how PETSc's options reach it."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import ufl
from dolfinx import fem
from petsc4py import PETSc

from pc_dolfinx.fem.compiler import compile_form
from pc_dolfinx.fem.fields import FieldForms
from pc_dolfinx.fem.rim import Rim
from pc_dolfinx.geometry.cells import Floats, Indices
from pc_dolfinx.support.errors import InputError, SolverError

type Options = Mapping[str, str | int | float | bool | None]

PREFIX = "bgn_"
MUMPS: Options = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
MUMPS_OUT_OF_WORKSPACE = (-8, -9, -14, -15, -17, -20)
# PETSc's codes for a zero pivot, a floating-point fault, a library's failure and divergence.
NUMERICAL_FAULTS = (71, 72, 76, 81, 82, 91)
# Errors below this share of the shape's size are like those of rounding the coordinates.
NOISE = 3e-12


@dataclass
class Accuracy:
    """A solve on a shape of this `size` may leave an error of `share` times its displacement.

    If a step has many `parts`, one need not be much better than a whole step would be.
    """

    size: float
    share: float = 0.0
    parts: float = 0.0

    def allowed(self, displacement: float) -> float:
        """Both as root mean squares over the nodes."""
        own = self.share * displacement
        in_part = min(own * self.parts, self.share / 1000 * self.size)
        return max(own, in_part, min(NOISE, self.share / 1000) * self.size)


@dataclass(frozen=True)
class Equations:
    """a(u, v) = L(v), with the step that the matrix depends on, and the shape's pieces."""

    a: ufl.Form
    L: ufl.Form
    rim: Rim | None  # None if the unknowns are no displacement
    dt: fem.Constant
    accuracy: Accuracy
    labels: Indices  # the piece of each node that this rank owns
    changes: Sequence[int] = ()  # further components that count like the displacement
    load: Floats | None = None  # a nodal array that adds to L, and changes in place
    fields: FieldForms | None = None  # the geometry's own forms, which `a` may be made of
    clocks: fem.Function | None = None  # a coefficient of `a` that is constant on each piece

    @property
    def has_L(self) -> bool:
        return isinstance(self.L, ufl.Form) and not self.L.empty()

    def compiled_L(self) -> fem.Form:
        test = self.a.arguments()[0]
        return compile_form(self.L if self.has_L else ufl.ZeroBaseForm((test,)))


class Problem(Protocol):
    """A `LinearProblem` whose solves are checked."""

    def solve(self) -> fem.Function:
        """Assemble on the mesh as it stands and solve, or raise `SolverError`."""

    def respond(self, load: Floats, slot: int) -> Floats:
        """Solve with the last matrix for a further nodal load, the `slot`-th of its stage."""

    def forget(self) -> None:
        """Drop what was learnt from earlier systems, whose units were others."""

    def close(self) -> None:
        """Free PETSc's objects."""


@contextmanager
def options_set(options: Options, prefix: str = PREFIX) -> Iterator[None]:
    """Hold `options` in PETSc's database, where factorisations look for them late."""
    if not options:
        yield
        return
    database = PETSc.Options(prefix)
    # What the user put there through PETSC_OPTIONS stays as it is.
    added = [name for name in options if not database.hasName(name)]
    for name in added:
        database[name] = options[name]
    try:
        yield
    finally:
        for name in added:
            del database[name]


class UserOptions:
    """The user's PETSc options. Those that the first solve does not read get a warning."""

    def __init__(self, options: Options) -> None:
        given = {name.lstrip("-"): value for name, value in options.items()}
        everywhere = PETSc.Options().getAll().items()  # such as those from PETSC_OPTIONS
        given |= {name.removeprefix(PREFIX): v for name, v in everywhere if name.startswith(PREFIX)}
        self.values = {name: None if value == "" else value for name, value in given.items()}
        self._unread = set(self.values)

    @contextmanager
    def held(self, last_chance: bool = False) -> Iterator[None]:
        """Hold the options while PETSc works, and turn its errors into ours."""
        with options_set(self.values):
            try:
                yield
            except PETSc.Error as error:
                reason = str(error).splitlines()[-1].split("] ", 1)[-1]
                if error.ierr in NUMERICAL_FAULTS or not self.values:
                    raise SolverError(f"the linear solver failed ({reason})") from error
                raise InputError(f"PETSc rejects the options {self.values}: {reason}") from error
            self._unread = {
                name for name in self._unread if not PETSc.Options().used(PREFIX + name)
            }
        if last_chance and self._unread:
            warnings.warn(f"PETSc did not use {', '.join(sorted(self._unread))}.", stacklevel=1)
            self._unread.clear()


def give_mumps_more_workspace(ksp: PETSc.KSP) -> bool:
    """Prepare another try if MUMPS failed for want of workspace; say whether it did."""
    pc = ksp.getPC()
    if pc.getType() not in ("lu", "cholesky") or pc.getFactorSolverType() != "mumps":
        return False
    factors = pc.getFactorMatrix()
    percent = factors.getMumpsIcntl(14)
    if factors.getMumpsInfog(1) not in MUMPS_OUT_OF_WORKSPACE or percent > 10_000:
        return False
    # Failed factors keep their error for good, so they have to be replaced.
    percent, operators = max(2 * percent, 50), ksp.getOperators()
    pc.reset()
    ksp.setOperators(*operators)
    pc.setFactorSetUpSolverType()
    pc.getFactorMatrix().setMumpsIcntl(14, percent)
    if (database := PETSc.Options(PREFIX)).hasName("mat_mumps_icntl_14"):
        database["mat_mumps_icntl_14"] = percent  # or the user's smaller value would come back
    return True


def require_finite(size: float) -> None:
    """Blame the law, not the solver, if the `size` of a system is no number."""
    if not math.isfinite(size):
        raise SolverError(
            "the law or the energy is not finite on this shape. Look for a root, a power or a "
            "logarithm of a negative value, or a division by zero"
        )


def failure(ksp: PETSc.KSP) -> str:
    """Why the last solve failed, in PETSc's words."""
    names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
    code = ksp.getConvergedReason()
    reason = names.get(code) if code < 0 else "its residual stays large"
    return f"the linear solver failed: {reason}"
