"""A surface as an image, rendered off screen by PyVista."""

import os
import sys
from ctypes.util import find_library

import numpy as np
from numpy.typing import NDArray

from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats
from pc_dolfinx.support.errors import OutputError

LIGHT = (-0.35, 0.5, 0.79)  # from the viewer's upper left
CREASE = 35  # degrees; a sharper bend is not shaded smoothly


def render(shape: Shape, tints: Floats, limits: Floats, pixels: int) -> NDArray[np.uint8]:
    """The view down the z axis within the corners `limits`, with an RGBA tint for each point."""
    _choose_window()
    import pyvista

    # OpenGL works in single precision, so the shape is brought to unit size first.
    extent = np.ptp(limits, axis=0)
    centre = (*limits.mean(axis=0), shape.points[:, 2].mean())
    mesh = Shape.unchecked((shape.points - centre) / extent.max(), shape.cells).to_pyvista()
    mesh["tints"] = (255 * tints[:, :3]).astype(np.uint8)
    size = np.maximum(np.round(pixels * extent / extent.max()), 2).astype(int).tolist()
    plotter = pyvista.Plotter(off_screen=True, window_size=size, lighting="none")
    try:
        plotter.add_light(pyvista.Light(position=LIGHT, light_type="scene light"))
        plotter.add_mesh(
            mesh,
            scalars="tints",
            rgb=True,
            smooth_shading=True,
            split_sharp_edges=True,
            feature_angle=CREASE,
            ambient=0.55,
            diffuse=0.5,
            specular=0.2,
            specular_power=30,
        )
        plotter.enable_parallel_projection()
        plotter.camera_position = [(0, 0, 2 * mesh.length), (0, 0, 0), (0, 1, 0)]
        plotter.camera.parallel_scale = extent[1] / extent.max() / 2
        plotter.reset_camera_clipping_range()
        return np.array(plotter.screenshot(transparent_background=True))
    finally:
        plotter.close()


def _choose_window() -> None:
    """Without a display VTK warns before it falls back, and crashes if it has nothing to use."""
    if sys.platform != "linux" or {"DISPLAY", "VTK_DEFAULT_OPENGL_WINDOW"} & set(os.environ):
        return
    for library, window in ("EGL", "vtkEGLRenderWindow"), ("OSMesa", "vtkOSOpenGLRenderWindow"):
        if find_library(library):
            os.environ["VTK_DEFAULT_OPENGL_WINDOW"] = window
            return
    raise OutputError(
        "Drawing a surface needs a display, EGL or OSMesa. On Debian or Ubuntu, install libegl1, "
        "libegl-mesa0 and libopengl0."
    )
