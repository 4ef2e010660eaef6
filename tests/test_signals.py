"""SIGTERM and SIGINT at any moment of a run that remeshes."""

import os
import shutil
import signal
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from running import finish, launch, succeed

import pc_dolfinx as pc
from pc_dolfinx.geometry.remesh import remesh
from pc_dolfinx.geometry.remeshing import mmg

# A coarse cube is remeshed at the start. The signal comes after that, or all through it.
CUBE = """
import os, signal, sys, threading, time
import pc_dolfinx as pc
from simple_meshes import cube

def storm():
    while signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        time.sleep(0.001)
    while not over.wait(0.001):
        os.killpg(0, signal.SIGTERM)

def after(simulation):
    over.set()
    thread.join()
    if simulation.steps == 1:
        os.killpg(0, signal.SIGINT)

over, thread = threading.Event(), threading.Thread(target=storm if "storm" in sys.argv else None)
thread.start()
try:
    pc.evolve(pc.Shape(*cube()), t_end=1e-4, out="run", callbacks=[after])
except pc.Interrupted as stop:
    print(signal.Signals(stop.signal).name, stop.result.steps)
"""
SPLITTING = "dumbbell:0.7 --nodes 600 --flow csf --on-pinch split --t-end 0.0615 --out run"


def processes_here():
    """Those whose working folder is this one, besides the test's own."""
    found = set()
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "cwd").readlink() == Path.cwd():
                found.add(int(process.name))
    return found - {os.getpid()}


@pytest.mark.parametrize(("words", "outcome"), [("", "SIGINT 1"), ("storm", "SIGTERM 0")])
def test_a_signal_after_or_during_a_remeshing_writes_a_checkpoint(here, words, outcome):
    Path("job.py").write_text(CUBE)
    shutil.copy(Path(__file__).with_name("simple_meshes.py"), here)
    assert succeed(f"python job.py {words}", start_new_session=True).strip() == outcome
    assert not processes_here()
    stored = pc.load("run")
    assert (stored.status, [event.kind for event in stored.events]) == ("interrupted", ["remesh"])
    assert pc.resume("run").status == "finished"


def test_a_crash_of_mmg_is_an_error_that_can_be_caught(here, monkeypatch):
    shape = pc.shapes.sphere(nodes=100)
    Path("mmgpy.py").write_text("import os\nos._exit(11)")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(here)
        patch.setattr(mmg, "_idle", [])
        with pytest.raises(pc.Error, match="Mmg crashed"):
            remesh(shape, 0.3)
    assert remesh(shape, 0.3).volume == pytest.approx(shape.volume)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_splitting_surface_resumes_after_each_of_ten_signals(here, ranks):
    """The signal goes to the process group, or to mpirun, some time after a random step."""
    succeed(f"pc-dolfinx run {SPLITTING}", ranks)
    unbroken, rng = pc.load("run"), np.random.default_rng(ranks)
    times, history = unbroken.history["t"], Path("run/history.csv")
    (split,) = (np.searchsorted(times, e.t) for e in unbroken.events if e.kind == "split")
    steps = [split - 1, *rng.integers(0, unbroken.steps - 30, 9)]
    for step in steps:
        shutil.rmtree("run")
        process = launch(f"pc-dolfinx run {SPLITTING}", ranks, start_new_session=True)
        while not history.exists() or history.read_bytes().count(b"\n") < step + 2:
            assert process.poll() is None, finish(process)
            time.sleep(0.001)
        time.sleep(rng.uniform(0, 0.05))
        os.killpg(process.pid, signal.SIGTERM)
        code, output = finish(process)
        assert code == 128 + signal.SIGTERM and output.count("interrupted:") == 1, output
        assert pc.load("run").status == "interrupted" and not processes_here()
        succeed("pc-dolfinx resume run", ranks)
        resumed = pc.load("run")
        assert (resumed.status, resumed.shape.components) == ("finished", 2)
        assert resumed.shape.volume == pytest.approx(unbroken.shape.volume, rel=0.01)
