"""The options that commands share. Values stay text here, and are read as a case's are."""

from collections.abc import Callable
from typing import Any

import click

type Decorator = Callable[[Any], Any]


def _group(*options: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _value(name: str, metavar: str, text: str) -> Decorator:
    return click.option(name, metavar=metavar, help=text)


def _flag(name: str, text: str) -> Decorator:
    # Left out, a flag is None, so that it does not override a case file.
    return click.option(name, is_flag=True, default=None, help=text)


resolution = _group(
    click.option("--nodes", type=int, metavar="N", help="Number of nodes; a file is resampled."),
    _value("--size", "H", "Edge length; a file is resampled."),
)

open_curve = _flag("--open", "Read a list of points as an open curve on the substrate.")

physics = _group(
    _value(
        "--flow",
        "NAME",
        "surface-diffusion (default), mean-curvature (or csf), volume-preserving (or ap-csf), "
        "willmore, or file.py:Name.",
    ),
    _value(
        "--energy",
        "SPEC",
        "isotropic (default), kfold:K,BETA, riemannian:G11,G22[,G33], l1:EPS, cubic:BETA, "
        "or file.py:name.",
    ),
    _value("--mobility", "M", "A factor on the speed (default 1), or file.py:name for M(n)."),
    _value("--spontaneous-curvature", "H0", "Of Willmore flow (default 0)."),
    _flag("--keep-area", "Willmore flow keeps the length or area."),
    _flag("--keep-volume", "Willmore flow keeps the enclosed area or volume."),
    _value("--contact-angle", "DEG", "Young's angle of an open shape on the substrate."),
    _value("--contact-mobility", "ETA", "The contact line's mobility (default: hardly a drag)."),
)

method = _group(
    _value("--scheme", "NAME", "pc (default), bgn, cnlf, bdf2, or file.py:Name."),
    click.option(
        "--regularise/--no-regularise",
        default=None,
        help="CNLF's mesh regularisation (default on).",
    ),
    _flag("--as-published", "The paper's algorithm: no start-up, tangential remedy or remeshing."),
    _flag("--conserve", "Keep the enclosed area or volume to round-off."),
    _value("--solver", "auto|direct", "The tuned path (default), or stock MUMPS."),
    click.option(
        "--petsc",
        "petsc_options",
        metavar="NAME[=VALUE]",
        multiple=True,
        help="A PETSc option for the linear solver, such as ksp_monitor. May be repeated.",
    ),
)

course = _group(
    _value("--t-end", "T", "End time. Without it, run to equilibrium or a singularity."),
    _value("--dt", "DT", "A fixed step, such as 1/320. Without it, steps adapt."),
    _value("--tol", "TOL", "An adaptive step's error, relative to the thickness (default 5e-4)."),
    _value("--remesh", "auto|never", "Whether a poor mesh is replaced (default auto)."),
    _value("--on-pinch", "stop|split", "What a pinch-off does (default stop)."),
    _value("--stop-when", "file.py:name", "Finish once this function of the simulation is true."),
    _value("--frame-every", "T", "Time between frames (default: whenever the shape has moved)."),
    _value("--times", "T1,T2,...", "Times to write a frame at."),
    _value("--checkpoint-every", "SECONDS", "Wall time between checkpoints (default 30)."),
)

allow_code = click.option(
    "--allow-code", is_flag=True, help="Execute the Python and .geo files that a stored case names."
)

progress = click.option(
    "--progress/--no-progress", default=None, help="Show a progress bar (default: on a terminal)."
)
