"""The keys of a case: the settings, and the options that make the shape and the flow."""

from collections.abc import Mapping
from typing import Any

from pc_dolfinx.simulation.settings import Settings
from pc_dolfinx.support.options import Option, declared, flag, number

type Case = Mapping[str, Any]

READING = {
    "nodes": Option("N", "Number of nodes; a file is resampled.", displaces=("size",)),
    "size": number("H", "Edge length; a file is resampled.", displaces=("nodes",)),
}
WILLMORE = {
    "spontaneous_curvature": number("H0", "Of Willmore flow (default 0)."),
    "keep_area": flag("Willmore flow keeps the length or area."),
    "keep_volume": flag("Willmore flow keeps the enclosed area or volume."),
}
FLOW = {
    "flow": Option(
        "NAME",
        "surface-diffusion (default), mean-curvature (or csf), volume-preserving (or ap-csf), "
        "or willmore.",
        is_code=True,
        displaces=tuple(WILLMORE),
    ),
    "energy": Option(
        "SPEC",
        "isotropic (default), kfold:K,BETA, riemannian:G11,G22[,G33], l1:EPS or cubic:BETA.",
        is_code=True,
    ),
    "mobility": number("M", "A factor on the speed (default 1), or M(n).", is_code=True),
    **WILLMORE,
}
SETTINGS = declared(Settings)
OPTIONS = (
    READING | FLOW | {"regularise": flag("CNLF's mesh regularisation (default on).")} | SETTINGS
)
KEYS = ("shape", *OPTIONS)
CODE_KEYS = [key for key, option in OPTIONS.items() if option.is_code]


def value_of(case: Case, key: str) -> Any:
    """What the text under `key` stands for."""
    return OPTIONS[key].parse(case[key])
