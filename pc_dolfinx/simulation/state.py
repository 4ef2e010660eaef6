"""What a run remembers from step to step, which is all that a checkpoint needs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats


@dataclass(frozen=True)
class Event:
    """Something that happened to a run.

    `kind` is "remesh", "split" or "vanish", or the status that the run stopped with. `place` is a
    point, where one applies, and `volume_change` the enclosed area or volume that was gained.
    """

    kind: str
    t: float
    message: str
    place: tuple[float, ...] | None = None
    volume_change: float = 0.0

    @classmethod
    def at(
        cls,
        place: Iterable[float] | None,
        kind: str,
        t: float,
        message: str,
        volume_change: float = 0.0,
    ) -> Self:
        """An event at any sequence of coordinates."""
        point = None if place is None else tuple(map(float, place))
        return cls(kind, t, message, point, volume_change)


@dataclass
class State:
    """The numbers of a run, the same on all ranks."""

    t: float = 0.0
    steps: int = 0
    solves: int = 0

    # The next step.
    next_dt: float = 0.0
    previous_dt: float = 0.0
    first_order_steps: int = 0  # still to take, to damp corners and noise
    sliding: float = 0.0  # the share of BGN's tangential force that is left to act on a surface
    least_sliding: float = 0.0

    # What the start is remembered for.
    thickness: float = 0.0
    smallest_radius: float = 0.0
    drags_by_default: bool = True  # the contact line of the first release
    initial_energy: float = 0.0
    initial_measure: float = 0.0
    enclosed: list[float] = field(default_factory=list)  # by component

    # The mesh.
    relative_mesh_size: float = 0.0
    remeshed_at: float | None = None
    slowness: float = 1.0
    least_tilt: float = 180.0
    sharpness: float | None = None  # at the last look for a neck, fading as it falls
    ratio_limit: float = 0.0
    angle_limit: float = 0.0
    min_angle: float = 60.0

    # The start of the interval over which equilibrium is judged.
    calm_since: float = 0.0
    calm_energy: float = 0.0
    calm_interval: float = 0.0
    calm_speed: float = 0.0
    calm_volumes: list[float] = field(default_factory=list)
    probed_at: float = 0.0

    # How far the shape has moved: at its quickest node, and each component apart from its growth.
    travelled: float = 0.0
    reshaped: list[float] = field(default_factory=list)
    corner_error: float = 0.0
    warned_of_corner: bool = False

    events: list[Event] = field(default_factory=list)
    history: dict[str, list[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Checkpoint:
    """A run between two steps, with nodal arrays in the order of the shape's points."""

    state: State
    shape: Shape
    previous: Floats | None
    velocity: Floats | None
