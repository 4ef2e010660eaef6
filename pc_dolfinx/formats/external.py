"""VTK, VTU, VTP and MSH files: checked here, then read by VTK or gmsh in a separate process."""

import re
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pc_dolfinx.formats import extract
from pc_dolfinx.formats.raw import Raw, assemble, check_claim, damaged
from pc_dolfinx.formats.text import decode
from pc_dolfinx.geometry.validity import image_error
from pc_dolfinx.support.errors import InputError
from pc_dolfinx.support.worker import Crash, Worker

COMPRESSION = 1000  # zlib's best ratio
MSH_HEADER = re.compile(rb"\$MeshFormat[ \t]*\r?\n[ \t]*([24])(?:\.\d)?[ \t]+([01])[ \t]")


def from_pyvista(dataset: Any) -> Raw:
    """A PyVista or VTK data set that is already in memory."""
    return _assemble(extract.from_vtk(dataset))


def read_legacy_vtk(path: Path) -> Raw:
    data = path.read_bytes()
    if not re.search(rb"(?im)^binary\s*$", data[:1024]):
        data = decode(data).lstrip().encode() + b"\n"
    if not data.lower().startswith(b"# vtk datafile"):
        raise damaged("it does not start with '# vtk DataFile'")
    for name, count in re.findall(rb"\n(POINTS|CELLS|POLYGONS|LINES) +(\d{1,30}) ", data):
        check_claim(int(count), name.decode().lower(), len(data) // 2)
    return _load(data, "mesh.vtk")


def read_xml_vtk(path: Path) -> Raw:
    data = path.read_bytes()
    if b"<AppendedData" not in data:
        data = re.sub(r"^<\?xml.*?\?>", "", decode(data).lstrip()).encode()
    if re.search(rb"<VTKFile[^>]+type=.(ImageData|RectilinearGrid)", data[:4096]):
        raise image_error("The file")
    if not re.search(rb"<VTKFile[^>]+type=.(UnstructuredGrid|PolyData)", data[:4096]):
        raise damaged("it is no VTK unstructured grid or polygonal data set")
    if b"</VTKFile>" not in data[-4096:]:
        raise damaged("it does not end with '</VTKFile>'")
    for name, count in re.findall(rb"NumberOf(Points|Cells|Polys|Lines)=.\s*(\d{1,30})", data):
        check_claim(int(count), name.decode().lower(), COMPRESSION * len(data))
    return _load(data, "mesh.xml")


def read_msh(path: Path) -> Raw:
    """gmsh runs any other content as a script, and so a file `NAME.msh.opt` beside the mesh.

    It therefore gets only bytes that were checked here, in a folder of their own.
    """
    data = path.read_bytes()
    if not ((header := MSH_HEADER.match(data)) and header[2] == b"1"):
        data = re.sub(r"(?m)^[ \t]+", "", decode(data).lstrip()).encode() + b"\n"
    if not (header := MSH_HEADER.match(data)):
        raise InputError("The file does not start with '$MeshFormat' 2 or 4. Save it as MSH 4.1.")
    if not re.search(rb"\$End\w+\s*$", data[-4096:]) or b"$EndElements" not in data:
        raise damaged("it ends before its last section does")
    for section in re.finditer(rb"\n\$(Nodes|Elements)[ \t]*\r?\n", data):
        start = data[section.end() : section.end() + 100]
        if header.groups() == (b"4", b"1"):  # binary: the number of blocks, then of entries
            count = min(int.from_bytes(start[8:16], order) for order in ("little", "big"))
        else:
            count = max(map(int, re.findall(rb"\d+", start.partition(b"\n")[0])[:2]), default=0)
        check_claim(count, section[1].decode().lower(), len(data) // 4)
    return _load(data, "mesh.msh")


def _load(data: bytes, name: str) -> Raw:
    load = extract.load_msh if name.endswith(".msh") else extract.load_vtk
    with TemporaryDirectory() as folder, closing(Worker()) as worker:
        (source := Path(folder, name)).write_bytes(data)
        try:
            arrays = worker.call(load, str(source), seconds=120 + len(data) / 1e5)
        except Crash as crash:
            raise damaged(f"the library that reads it {crash}") from None
        except (ImportError, OSError) as error:
            raise InputError(
                f"The reader failed ({error}). Check that gmsh and VTK import."
            ) from None
        except Exception as error:
            raise damaged(str(error).strip(" .!\n").replace(str(source), "the file")) from None
    return _assemble(arrays)


def _assemble(arrays: extract.Arrays) -> Raw:
    if "image" in arrays:
        raise image_error("A regular grid with values on it")
    cells = {
        kind: [block for name, block in arrays.items() if name.startswith(kind)]
        for kind in extract.KINDS.values()
    }
    return assemble(arrays["points"], **cells)
