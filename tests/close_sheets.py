"""Parts with a narrow gap between them, meshed as a CAD program would."""

import numpy as np
from manifold3d import Manifold
from simple_meshes import together


def pin_in_bush(gap):
    pin, bore, bush = (Manifold.cylinder(1.5, r, r, 48) for r in (0.6 - gap, 0.6, 1))
    meshes = pin.to_mesh64(), (bush - bore).to_mesh64()
    return together(*((np.array(m.vert_properties), np.array(m.tri_verts, int)) for m in meshes))
