"""Ways to start the product, and to read what a run did."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np

import pc_dolfinx as pc

ROOT = Path(__file__).parent.parent
# A copy made by Python: it lacks what MPI has put into this process's own environment.
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


def launch(line, ranks=1, **options):
    """Start a command line in a process of its own, or under mpirun."""
    words = shlex.split(line if ranks == 1 else f"mpirun -n {ranks} {line}")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(words, **{"env": ENVIRONMENT} | pipes | options)


def finish(process, seconds=240):
    """The exit code and the output. A process that hangs fails the test."""
    try:
        output, _ = process.communicate(timeout=seconds)
    except subprocess.TimeoutExpired:
        process.terminate()
        raise
    return process.returncode, output


def succeed(line, ranks=1, **options):
    """The output of a command line that has to work."""
    code, output = finish(launch(line, ranks, **options))
    assert code == 0, output
    return output


def orders(errors):
    """The orders between errors whose step or mesh size halves."""
    return -np.diff(np.log2(errors))


def smoothed(shape, flow=None, **options):
    """The shape a little later. Its first, quickest changes would hide the order of long steps."""
    return pc.evolve(shape, flow, t_end=0.05, remesh="never", **options).shape


def drift(result, column):
    """The largest relative change of a column of the history."""
    return np.abs(result.history[column] / result.history[column][0] - 1).max()


def energy_falls(result):
    """Whether no step raised the energy by more than round-off."""
    energy = result.history["energy"]
    return np.diff(energy).max() < 1e-11 * abs(energy[0]) and energy[-1] < energy[0]


def gap(a, b):
    """How far two shapes' points lie apart, as a share of their size."""
    return np.abs(a.points - b.points).max() / a.size


def radii(shape, centre=0.0):
    return np.linalg.norm(shape.points - centre, axis=1)


def roundness(shape):
    """The isoperimetric ratio: 1 for a circle or a sphere, and more for all else."""
    if shape.dim == 2:
        return shape.length**2 / (4 * np.pi * shape.area)
    return shape.area**3 / (36 * np.pi * shape.volume**2)


def flow_with(law, **attributes):
    """A user's flow with this function of the stage as its law."""
    return type("Mine", (pc.Flow,), {"law": staticmethod(law), **attributes})()
