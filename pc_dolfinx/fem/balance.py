"""The pace of a law with further unknowns, and the units that suit them and their equations."""

import math
from itertools import product

import numpy as np
import ufl
from dolfinx import fem
from scipy.optimize import linear_sum_assignment

from pc_dolfinx.fem.compiler import compile_form
from pc_dolfinx.fem.interface import Interface
from pc_dolfinx.fem.linearise import Linearisation
from pc_dolfinx.fem.pace import size_of, waves_of
from pc_dolfinx.fem.stage import Expr
from pc_dolfinx.geometry.cells import Floats


class Balance:
    """How strongly each equation answers to a wave in each unknown, averaged over the shape."""

    def __init__(
        self, interface: Interface, linear: Linearisation, law: ufl.Form, gamma: Expr, bending: Expr
    ) -> None:
        s = linear.stage
        self._interface, self._length = interface, s.constant(1.0)
        self._has_mu, waves = s.mu in law.coefficients(), waves_of(interface, linear, self._length)
        stiffness = (gamma + bending / self._length**2) / self._length**2
        slopes = [[linear.slope(law, u, wave) for wave in waves] for u in (s.V, *s.further, s.mu)]
        entries = []
        for row in range(s.dim, s.dim + 1 + len(s.further)):
            sizes = [
                sum(size_of(form, wave, row) for form, wave in product(forms, waves))
                for forms in (*slopes, [linear.offset(law)])
            ]
            entries += [*sizes[:-2], stiffness * sizes[-2], sizes[-1]]
        self._shape = 1 + len(s.further), 3 + len(s.further)
        test = ufl.TestFunction(fem.functionspace(interface.mesh, ("DG", 0, (len(entries),))))
        self._form = compile_form(ufl.dot(ufl.as_vector(entries), test) * s.dx(degree=1))

    def time_scale(self, length: float) -> float:
        """How long a feature of this length lasts; NaN if the law does not act at present."""
        matrix, drive, forcing = self._at(length)
        rate = _solution_sizes(matrix, drive if self._has_mu else forcing / length)[0]
        return float(1 / rate) if 0 < rate < math.inf else math.nan

    def units(self) -> tuple[Floats, Floats]:
        """A unit for each further unknown, and each equation's weight of V and of all the rest.

        In its unit an unknown is about as large as h²μ, and over its weights an equation has
        entries of about 1. The solvers' tolerances rely on both.
        """
        length, h = self._interface.size / 2, self._interface.cell_size
        matrix, drive, forcing = self._at(length)
        load = length * drive + forcing
        sizes = _solution_sizes(matrix, load)
        with np.errstate(all="ignore"):
            # What nothing drives as yet gets the size at which it would matter.
            terms = np.maximum(load, (matrix * sizes).max(axis=1))
            matters = np.where(matrix * terms[:, None] > 0, terms[:, None] / matrix, np.inf)
            units = _or_one(np.where(sizes > 0, sizes, matters.min(axis=0))[1:] * length / h**2)
        matrix, drive, _ = self._at(h)
        inertia, rest = matrix[:, 0], np.maximum((matrix[:, 1:] * units).max(axis=1), drive)
        return units, np.column_stack([inertia, np.where(inertia > 0, rest, _or_one(rest))])

    def _at(self, length: float) -> tuple[Floats, Floats, Floats]:
        """By equation: the factors of V and the unknowns, that of a bump's height, and the rest."""
        self._length.value, interface = length, self._interface
        by_cell = fem.assemble_vector(self._form).array.reshape(-1, *self._shape)
        means = interface.sum(by_cell.sum(axis=0)) / interface.initial.measure
        return means[:, :-2], means[:, -2], means[:, -1]


def _solution_sizes(matrix: Floats, load: Floats) -> Floats:
    """Cramer's rule with each determinant's largest term alone, so that nothing cancels."""
    columns, whole = np.arange(len(matrix)), _log_of_largest_term(matrix)
    parts = [_log_of_largest_term(np.where(columns == k, load[:, None], matrix)) for k in columns]
    return np.exp(np.array(parts) - whole) if math.isfinite(whole) else np.zeros(len(matrix))


def _log_of_largest_term(matrix: Floats) -> float:
    with np.errstate(divide="ignore"):
        logs = np.log(matrix)
    try:
        return float(logs[linear_sum_assignment(logs, maximize=True)].sum())
    except ValueError:  # every term is zero, or one is not a number
        return -math.inf


def _or_one(values: Floats) -> Floats:
    return np.where((values > 0) & np.isfinite(values), values, 1.0)
