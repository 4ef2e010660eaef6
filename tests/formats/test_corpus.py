"""Files that other people made, against the figures that other programs give for them."""

import pytest

from pc_dolfinx.formats.read import read
from pc_dolfinx.support.errors import AccuracyWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::pc_dolfinx.support.errors.AccuracyWarning")

FACTS = {
    "spot_low_resolution.obj": {"vertices": 829, "cells": 1654, "volume": 0.6797},
    "torus.obj": {"vertices": 2304, "genus": 1, "volume": 1.219},
    "multibody.stl": {"components": 2, "vertices": 20, "cells": 32},
    "angle_block.STL": {"vertices": 352, "genus": 1, "volume": 1.146},
    "sphere.ply": {"vertices": 642, "volume": 4.153},
    "fuze_ascii.ply": {"vertices": 502, "volume": 6.067e-4},
    "lake_superior.csv": {"vertices": 30},
}


@pytest.mark.parametrize("name", FACTS)
def test_closed_shapes(corpus, name):
    shape = read(corpus / name)
    assert {key: float(f"{shape.summary()[key]:.4g}") for key in FACTS[name]} == FACTS[name]
    assert shape.is_closed and shape.enclosed > 0


def test_slivers_that_fold_are_read_with_a_warning(corpus):
    with pytest.warns(AccuracyWarning, match=r"fold at \("):
        shape = read(corpus / "wingnut.obj")
    assert (len(shape.points), round(shape.volume, 1), round(shape.min_angle, 1)) == (
        3047,
        22.1,
        0.6,
    )


def test_polygons_come_out_better_than_fans(corpus):
    with pytest.warns(AccuracyWarning, match=r"fold at \("):
        shape = read(corpus / "spot_control_mesh.obj")
    assert (len(shape.points), shape.is_closed, shape.genus) == (188, True, 0)
    assert shape.min_angle > 2 * 0.17  # the worst angle of the fans


def test_an_open_surface_is_read_but_is_not_closed(corpus):
    with pytest.raises(InputError, match="16 boundary edges"):
        read(corpus / "hand_lowres.obj").require_closed()
