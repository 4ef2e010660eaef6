"""Everything that decides a run, besides its shape and its flow."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pc_dolfinx.schemes.base import Scheme
from pc_dolfinx.schemes.bdf2 import BDF2
from pc_dolfinx.schemes.bgn import BGN
from pc_dolfinx.schemes.cnlf import CNLF
from pc_dolfinx.schemes.predictor_corrector import PredictorCorrector
from pc_dolfinx.support.errors import InputError
from pc_dolfinx.support.values import require_choice, require_flag, require_number

SCHEMES = {"pc": PredictorCorrector, "bgn": BGN, "cnlf": CNLF, "bdf2": BDF2}
DEFAULT_TOL = 5e-4
DEFAULT_CHECKPOINT_EVERY = 30.0
# Two times are the same if they differ by this share of their size.
SAME_TIME = 1e-12


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a `Simulation` runs.

    scheme: "pc", "bgn", "cnlf", "bdf2", or a `Scheme`.
    t_end: without it, the run goes on to equilibrium or a singularity.
    dt: a fixed step; without it, steps adapt to `tol`.
    tol: a step's estimated error in the normal direction, as a share of the shape's thickness.
    times, frame_every: output times, listed or evenly spaced; steps land on them exactly.
    as_published: no graded start, no tangential remedy, no remeshing, no retry of a fixed step.
    solver: "auto" or "direct"; `petsc_options` go to either.
    conserve: keep the enclosed area or volume to round-off.
    contact_angle: Young's angle in degrees, for an open shape on the substrate.
    contact_mobility: the contact line's speed per unit force; by default it is hardly a drag.
    remesh: "auto" or "never".
    on_pinch: "stop", or "split" to cut necks and drop pieces that vanish.
    stop_when: a function of the `Simulation`; the run finishes once it is true on any rank.
    checkpoint_every: seconds of wall time between checkpoints, for a run with a folder.
    """

    scheme: str | Scheme = "pc"
    t_end: float | None = None
    dt: float | None = None
    tol: float = DEFAULT_TOL
    times: Sequence[float] = ()
    frame_every: float | None = None
    as_published: bool = False
    solver: str = "auto"
    petsc_options: Mapping[str, str | int | float | bool | None] = field(default_factory=dict)
    conserve: bool = False
    contact_angle: float | None = None
    contact_mobility: float | None = None
    remesh: str = "auto"
    on_pinch: str = "stop"
    stop_when: Callable[[Any], object] | None = None
    checkpoint_every: float = DEFAULT_CHECKPOINT_EVERY

    def __post_init__(self) -> None:
        for name in ("t_end", "dt", "frame_every", "contact_angle", "contact_mobility"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, require_number(name, value, above=0))
        for name in ("as_published", "conserve"):
            require_flag(name, getattr(self, name))
        require_number("tol", self.tol, above=1e-12, below=1)
        require_number("checkpoint_every", self.checkpoint_every, above=0)
        if self.stop_when is not None and not callable(self.stop_when):
            raise InputError(f"stop_when must be a function, not {self.stop_when!r}.")
        require_choice("solver", self.solver, ("auto", "direct"))
        require_choice("remesh", self.remesh, ("auto", "never"))
        require_choice("on_pinch", self.on_pinch, ("stop", "split"))
        if not isinstance(self.petsc_options, Mapping):
            raise InputError("petsc_options must map option names to values.")
        object.__setattr__(self, "times", self._checked_times())
        if self.contact_angle is not None:
            require_number("contact_angle", self.contact_angle, above=0, below=180)
        elif self.contact_mobility is not None:
            raise InputError("contact_mobility needs a contact_angle.")
        if not self.time_scheme.adaptive and self.dt is None:
            raise InputError(f"The scheme {self.scheme} needs equal steps: give dt.")
        if self.on_pinch == "split" and not self.may_remesh:
            raise InputError("Splitting needs remeshing: drop as_published and remesh='never'.")

    @property
    def time_scheme(self) -> Scheme:
        """`scheme` as an object."""
        if isinstance(self.scheme, Scheme):
            return self.scheme
        return SCHEMES[require_choice("scheme", self.scheme, SCHEMES)]()

    @property
    def may_remesh(self) -> bool:
        return self.remesh == "auto" and not self.as_published

    def next_output_time(self, t: float) -> float:
        """The first output time or end after `t`; infinity if there is none."""
        later = t * (1 + SAME_TIME)
        stops = [time for time in self.times if time > later][:1]
        if self.frame_every is not None:
            stops.append(next_multiple(self.frame_every, t))
        stop, end = min(stops, default=math.inf), self.t_end or math.inf
        return end if stop >= end * (1 - SAME_TIME) else stop

    def _checked_times(self) -> tuple[float, ...]:
        try:
            times = sorted({require_number("An output time", time) for time in self.times})
        except TypeError as error:
            raise InputError(f"times must be a list of numbers, not {self.times!r}.") from error
        if times and not 0 <= times[0] <= times[-1] <= (self.t_end or math.inf) * (1 + SAME_TIME):
            raise InputError(f"Output times must lie between 0 and t_end, unlike {times}.")
        return tuple(times)


def next_multiple(spacing: float, t: float) -> float:
    """The first multiple of `spacing` that is not the same time as `t`, or earlier."""
    return (math.floor(t * (1 + SAME_TIME) / spacing) + 1) * spacing
