"""SIGTERM and SIGINT at any moment of a run that remeshes."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from running import finish, launch, succeed

import pc_dolfinx as pc

# Signals its whole process group at the moment that the command line names.
JOB = """
import os, signal, sys, threading
import pc_dolfinx as pc
from pc_dolfinx.meshing.remeshing.base import remesh

def storm():
    while not calm.wait(0.001):
        os.killpg(0, signal.SIGTERM)

def at_step(simulation):
    if simulation.steps == 1:
        thread = threading.Thread(target=storm if "during" in sys.argv else None)
        thread.start()
        remesh(simulation.shape, 0.2)
        calm.set()
        thread.join()
        os.killpg(0, signal.SIGINT)

def in_set_up(simulation):
    if simulation.steps == 0 and "set-up" in sys.argv:
        os.killpg(0, signal.SIGTERM)

calm, shape = threading.Event(), pc.shapes.ellipsoid(2, 1, 1, nodes=200)
try:
    pc.evolve(shape, t_end=1e-3, out="run", stop_when=in_set_up, callbacks=[at_step])
except pc.Interrupted as stop:
    print(signal.Signals(stop.signal).name, stop.result.steps)
"""
SPLITTING = "dumbbell:0.7 --nodes 600 --flow csf --on-pinch split --t-end 0.06"


def processes_here():
    """Those whose working folder is this one, besides the test's own."""
    found = set()
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "cwd").readlink() == Path.cwd():
                found.add(int(process.name))
    return found - {os.getpid()}


@pytest.mark.parametrize(
    ("moment", "outcome"), [("after", "SIGINT 1"), ("during", "SIGTERM 1"), ("set-up", "SIGTERM 0")]
)
def test_a_signal_around_a_remeshing_or_in_the_set_up_writes_a_checkpoint(here, moment, outcome):
    Path("job.py").write_text(JOB)
    assert succeed(f"python job.py {moment}", start_new_session=True).strip() == outcome
    assert pc.load("run").status == "interrupted" and not processes_here()
    assert pc.resume("run", stop_when=lambda simulation: False).t == 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_splitting_surface_resumes_after_each_of_ten_signals(here, ranks):
    """The signal goes to the process group, or to mpirun, some time after a random step."""
    succeed(f"pc-dolfinx run {SPLITTING} --out unbroken")
    unbroken, rng = pc.load("unbroken"), np.random.default_rng(ranks)
    (split,) = (event.t for event in unbroken.events if event.kind == "split")
    steps = [
        np.searchsorted(unbroken.history["t"], split),
        *rng.integers(0, unbroken.steps - 50, 9),
    ]
    history, words, reached = Path("run/history.csv"), f"run {SPLITTING} --out run", -1
    for step in sorted(steps):
        process = launch(f"pc-dolfinx {words}", ranks, start_new_session=True)
        rows = max(step, reached + 1) + 2
        while not history.exists() or history.read_bytes().count(b"\n") < rows:
            assert process.poll() is None, finish(process)
            time.sleep(0.001)
        time.sleep(rng.uniform(0, 0.05))
        os.killpg(process.pid, signal.SIGTERM)
        code, output = finish(process)
        assert code == 128 + signal.SIGTERM and output.count("interrupted:") == 1, output
        assert pc.load("run").status == "interrupted" and not processes_here()
        words, reached = "resume run", pc.load("run").steps
    succeed("pc-dolfinx resume run", ranks)
    resumed = pc.load("run")
    assert (resumed.status, resumed.shape.components) == ("finished", 2)
    assert resumed.shape.volume == pytest.approx(unbroken.shape.volume, rel=0.01)
