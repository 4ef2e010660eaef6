"""The keys of a case, and what can be done with one before DOLFINx is loaded."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pc_dolfinx.formats.read import SUFFIXES
from pc_dolfinx.runs.cases import harmless
from pc_dolfinx.simulation.settings import Settings
from pc_dolfinx.support.errors import InputError, option
from pc_dolfinx.support.plugins import names_code
from pc_dolfinx.support.values import parse_number, require_number

type Case = Mapping[str, Any]

SHAPE_KEYS = ("shape", "nodes", "size")
WILLMORE_KEYS = ("spontaneous_curvature", "keep_area", "keep_volume")
SETTING_KEYS = tuple(field.name for field in dataclasses.fields(Settings))
FLOW_KEYS = ("flow", "energy", "mobility", *WILLMORE_KEYS)
KEYS = (*SHAPE_KEYS, *FLOW_KEYS, "regularise", *SETTING_KEYS)
CODE_KEYS = ("flow", "energy", "mobility", "scheme", "stop_when")
# What no longer applies once a key gets a new value.
DISPLACED = {
    "nodes": ("size",),
    "size": ("nodes",),
    "scheme": ("regularise",),
    "flow": WILLMORE_KEYS,
}


def overridden(stored: Case, given: Case, source: object, allow_code: bool) -> dict[str, Any]:
    """The case from the file `source` with `given` on top. Only code that is given is trusted."""
    changed = [key for key in given if given[key] != stored.get(key)]
    gone = {*given, *(other for key in changed for other in DISPLACED.get(key, ()))}
    if "tol" in given:
        gone.add("dt")  # even the stored tolerance, asked for, means adaptive steps
    kept = {key: value for key, value in stored.items() if key not in gone}
    if "petsc_options" in given:
        old = petsc_options_of(stored)
        kept["petsc_options"] = {key: old[key] for key in old if key not in given["petsc_options"]}
    if "t_end" in given and "times" in kept:
        end = require_number("t_end", parse_number(given["t_end"]), above=0)
        kept["times"] = [time for time in times_of(kept) if time <= end]
    if not allow_code and (code := _code_in(kept)):
        raise InputError(
            f"{source} names what could execute code or write files: {', '.join(code)}. "
            f"If you trust it, pass {option('allow_code', True)}."
        )
    return {**kept, **given, "petsc_options": petsc_options_of(kept) | petsc_options_of(given)}


def times_of(case: Case) -> list[float]:
    """The output times, from a list or from text with commas."""
    times = case.get("times", [])
    times = times.split(",") if isinstance(times, str) else times
    if not isinstance(times, list):
        raise InputError(f"times must be a list of numbers, not {times!r}.")
    return [require_number("Each of the times", parse_number(time)) for time in times]


def petsc_options_of(case: Case) -> dict[str, Any]:
    """PETSc's options, each with a plain value."""
    options = case.get("petsc_options", {})
    if not isinstance(options, Mapping):
        raise InputError(f"petsc_options must be a table of names and values, not {options!r}.")
    for name, value in options.items():
        if not (isinstance(value, str | int | float) and name.lstrip("-").isidentifier()):
            raise InputError(
                f"petsc_options cannot hold {name!r} = {value!r}. Give a name and one word or "
                "number, as in ksp_rtol=1e-12."
            )
    return dict(options)


def _code_in(case: Case) -> list[str]:
    """Python files, and the shapes and PETSc options that are not known to be harmless."""
    code = [case[key] for key in CODE_KEYS if names_code(case.get(key))]
    # A suffix that is not among SUFFIXES is never read.
    if Path(str(case.get("shape"))).suffix.lower() in set(SUFFIXES) - harmless.SHAPE_SUFFIXES:
        code.append(case["shape"])
    options = petsc_options_of(case).items()
    return code + [f"{n}={value}" for n, value in options if not harmless.is_option(n, value)]
