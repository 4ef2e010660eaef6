"""A crystal and its orientation as the plain values of a case."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from pc_dolfinx.physics.energies.base import Energy
from pc_dolfinx.physics.energies.facets import SHARPNESS, Facets
from pc_dolfinx.physics.energies.lattices import Miller, miller, spelled
from pc_dolfinx.support.errors import InputError, option
from pc_dolfinx.support.values import parse_number

KEYWORDS = {"c/a": "c_over_a", "symmetry": "symmetry", "sharpness": "sharpness"}


def facets_in(text: str) -> Facets:
    """The crystal that follows `facets:`, as in 0001=1,10-10=1.1,c/a=1.62."""
    energies: dict[Miller, Any] = {}
    keywords: dict[str, Any] = {}
    for item in text.split(","):
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(
                f"Cannot read {item!r} in the energy. Write facets:111=1,100=1.15, with spaces or "
                "_ between indices if one has two digits."
            )
        table: dict[Any, Any] = keywords if name in KEYWORDS else energies
        if (key := KEYWORDS.get(name) or _indices(name)) in table:
            raise InputError(f"The energy gives {name} twice. Keep one.")
        table[key] = parse_number(value)
    if not energies:
        raise InputError("The energy names no facet. Write facets:111=1,100=1.15.")
    return Facets(energies, **keywords)


def oriented(energy: Energy, orientation: Any) -> Facets:
    """`energy` turned by a direction such as 111, a plane such as (10-11), or a matrix."""
    if not isinstance(energy, Facets):
        raise InputError(
            f"The energy {energy} has no crystal directions to orient. Leave out "
            f"{option('orientation')}, or give an energy such as facets:111=1,100=1.15."
        )
    if isinstance(orientation, list | Mapping):
        return energy.oriented(orientation)
    indices = _indices(text := str(orientation).strip())
    return energy.oriented(plane=indices) if text.startswith("(") else energy.oriented(indices)


def crystal_case(crystal: Facets) -> dict[str, Any]:
    """The keys from which `facets_in` and `oriented` make this crystal again, to the last bit."""
    lattice = crystal.lattice
    items = [f"{spelled(plane)}={energy!r}" for plane, energy in crystal.energies.items()]
    if lattice.c_over_a is not None:
        items.append(f"c/a={lattice.c_over_a!r}")
    elif lattice.symmetry != "cubic":
        items.append(f"symmetry={lattice.symmetry}")
    if crystal.sharpness != SHARPNESS:
        items.append(f"sharpness={crystal.sharpness!r}")
    case: dict[str, Any] = {"energy": f"facets:{','.join(items)}"}
    if crystal.upwards is not None:
        case["orientation"] = spelled(crystal.upwards)
    elif (crystal.rotation != np.eye(crystal.dim)).any():
        case["orientation"] = crystal.rotation.tolist()
    return case


def _indices(text: str) -> Miller:
    """Digits run together, as in 1-10, or numbers set apart, as in 10_1_0. Brackets are allowed."""
    bare = text.strip("{}()[]<> ")
    is_compact = re.fullmatch(r"(-?[0-9])+", bare)
    words = re.findall(r"-?[0-9]", bare) if is_compact else re.split(r"[\s_,]+", bare)
    with suppress(ValueError):
        return miller([float(word) for word in words])
    raise InputError(
        f"Cannot read {text!r} as Miller indices. Write two to four, not all 0, as in 111, 1-10 or "
        "10_1_0."
    )
