"""Take the arrays out of VTK's and gmsh's meshes.

Both libraries can crash on a damaged file, so a `Worker` loads it.
"""

from math import prod
from typing import Any

import numpy as np

type Arrays = dict[str, np.ndarray]  # "points", and blocks named "lines N", "faces N", "solids N"

PLAIN = {3, 4, 5, 7, 9}  # VTK's line, polyline, triangle, polygon and quad
KINDS = {1: "lines", 2: "faces", 3: "solids"}


def from_vtk(dataset: Any) -> Arrays:
    """The cells of the highest dimension; for solids, their boundary. An image gives "image"."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonDataModel import vtkCellTypeUtilities
    from vtkmodules.vtkFiltersCore import (
        vtkAppendFilter,
        vtkStaticCleanUnstructuredGrid,
        vtkTriangleFilter,
    )
    from vtkmodules.vtkFiltersExtraction import vtkExtractCellsByType
    from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

    def through(algorithm: Any, data: Any) -> Any:
        algorithm.SetInputData(data)
        algorithm.Update()
        return algorithm.GetOutput()

    def contents(data: Any) -> tuple[Any, np.ndarray, np.ndarray]:
        grid = through(vtkAppendFilter(), data)
        types = np.fromiter(map(grid.GetCellType, range(grid.GetNumberOfCells())), np.int64)
        return grid, types, np.unique(types)

    if dataset.GetNumberOfCells() == 0 or dataset.GetNumberOfPoints() == 0:
        return {"points": np.zeros((dataset.GetNumberOfPoints(), 3))}
    if _is_image(dataset):
        return {"image": np.array(True)}
    grid, types, present = contents(dataset)
    dim = max(map(vtkCellTypeUtilities.GetDimension, present))
    top = [t for t in present if vtkCellTypeUtilities.GetDimension(t) == dim]
    if dim and not PLAIN.issuperset(top):
        chosen = vtkExtractCellsByType()
        for cell_type in top:
            chosen.AddCellType(cell_type)
        grid = through(chosen, grid)
        if dim == 3:  # solids with points of their own would each keep all their faces
            sample = range(0, grid.GetNumberOfCells(), 1 + grid.GetNumberOfCells() // 100)
            cell_size = np.median([grid.GetCell(i).GetLength2() for i in sample]) ** 0.5
            welder = vtkStaticCleanUnstructuredGrid()
            welder.ToleranceIsAbsoluteOn()
            welder.SetAbsoluteTolerance(min(1e-6 * grid.GetLength(), 1e-4 * cell_size))
            if (welded := through(welder, grid)).GetNumberOfPoints() < grid.GetNumberOfPoints():
                grid = welded
        surface = through(vtkDataSetSurfaceFilter(), grid)
        if surface.GetNumberOfStrips():
            surface = through(vtkTriangleFilter(), surface)
        grid, types, present = contents(surface)
        top = list(present)

    corners = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray())
    sizes = np.diff(offsets) * np.isin(types, top) * (dim > 0)
    return {"points": vtk_to_numpy(grid.GetPoints().GetData())} | {
        f"{KINDS[min(dim, 2)]} {n}": corners[offsets[:-1][sizes == n, None] + np.arange(n)]
        for n in np.unique(sizes[sizes > 0])
    }


def _is_image(dataset: Any) -> bool:
    """Whether values vary over a grid that is a box: then the box is not what is meant."""
    if not hasattr(dataset, "GetExtent"):
        return False
    if dataset.IsA("vtkPointSet"):  # a curvilinear grid has a shape of its own
        points = np.asarray(dataset.GetPoints().GetData())
        if prod(len(np.unique(x)) for x in points.T) != len(points):
            return False
    data = dataset.GetPointData(), dataset.GetCellData()
    arrays = [values.GetArray(i) for values in data for i in range(values.GetNumberOfArrays())]
    return any(
        np.ptp(array.GetRange(i)) > 0
        for array in arrays
        if array is not None
        for i in range(array.GetNumberOfComponents())
    )


def load_vtk(path: str) -> Arrays:
    """VTK carries on after an error, so any complaint counts as a failure."""
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkIOLegacy import vtkDataSetReader
    from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

    complaints = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(complaints)
    reader = vtkDataSetReader() if path.endswith(".vtk") else vtkXMLGenericDataObjectReader()
    reader.SetFileName(path)
    reader.Update()
    if lines := complaints.GetOutput().strip().splitlines():
        raise ValueError(lines[:2][-1].rpartition("): ")[2])
    return from_vtk(reader.GetOutput())


def load_msh(path: str) -> Arrays:
    """Elements of higher order give their corners."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.merge(path)
    mesh = gmsh.model.mesh
    tags, coordinates, _ = mesh.getNodes()
    order = np.argsort(tags)
    arrays = {"points": coordinates.reshape(-1, 3)[order]}
    for element_type, _, nodes in zip(*mesh.getElements(), strict=True):
        _, dim, _, count, _, corners = mesh.getElementProperties(element_type)
        if dim:
            block = np.searchsorted(tags[order], nodes.reshape(-1, count)[:, :corners])
            # Version 2 repeats an element for each physical group that it is in.
            first = np.unique(block, axis=0, return_index=True)[1]
            arrays[f"{KINDS[dim]} {element_type}"] = block[np.sort(first)]
    return arrays
