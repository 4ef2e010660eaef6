"""Height maps: the same samples in every form, refusals, and runs against linear theory."""

import numpy as np
import pytest
import tifffile
from matplotlib.tri import LinearTriInterpolator, Triangulation
from PIL import Image
from running import succeed
from scipy.fft import dctn, idctn

import pc_dolfinx as pc

# Nanometres, in pixels of 0.5 x 0.25 µm.
NM = np.array([[3, 14, 15, 92, 65], [35, 8, 97, 93, 23], [84, 62, 6, 43, 38], [32, 79, 50, 2, 88]])
X, Y = np.meshgrid(0.5 * np.arange(5), 0.25 * np.arange(4))
POINTS = np.column_stack([X.ravel(), Y.ravel(), NM.ravel() / 1000])
GWYDDION = "# Channel: Z\n# Width: 2.50 µm\n# Height: 1.00 µm\n# Value units: m\n"
SPIP = (
    "# File Format = ASCII\n# x-pixels = 5\n# y-pixels = 4\n# x-length = 2500\n# y-length = 1000\n"
)


def table(values, separator="\t"):
    return "".join(separator.join(f"{value:.8g}" for value in row) + "\n" for row in values)


METRES, XYZ = table(NM * 1e-9), table(POINTS)


@pytest.fixture
def read(tmp_path):
    def read(text, name="map.txt", encoding="utf-8", heights=True, **options):
        (tmp_path / name).write_text(text, encoding)
        return pc.read(tmp_path / name, heights=heights, **options)

    return read


def test_the_body_lies_under_the_map_between_mirrors(read):
    shape = read(GWYDDION + METRES)
    assert shape.points == pytest.approx(POINTS, abs=1e-12)
    *mirrors, floor = shape.walls.each
    assert list(map(str, mirrors)) == ["x = 0", "x = 2", "y = 0", "y = 0.75"]
    assert {wall.angle for wall in shape.walls.each} == {90} and floor.normal == (0, 0, 1)
    mean = shape.points[shape.cells, 2].mean()
    assert shape.volume == pytest.approx(2 * 0.75 * (mean - floor.point[2]))
    assert "Lengths are in µm" in " ".join(shape.repairs) and "N - 1" in shape.repairs[0]
    assert "pixels are 0.5 x 0.25" in " ".join(shape.repairs)


FORMS = {
    "German": (
        "# Kanal: Z\n# Breite: 2,5 µm\n# Höhe: 1 µm\n# Einheit: m\n" + METRES.replace(".", ","),
        1,
    ),
    "French": ("# Canal : Z\n# Largeur : 2.5 µm\n# Hauteur : 1000 nm\n# Unités : m\n" + METRES, 1),
    "Russian": ("# Канал: 1\n# Ширина: 2.5 µm\n# Высота: 1 µm\n# Единицы: m\n" + METRES, 1),
    "reordered": ("Value units: nm\nHeight: 1 um\nWidth: 2.5 um\n" + table(NM, ";"), 1),
    "SPIP": (SPIP + "# Bit2nm = 0.5\n# Start of Data:\n" + table(2 * NM), 1000),
    "WSxM": (
        "WSxM file copyright UAM\nWSxM ASCII Matrix file\nX Amplitude: 2.5 µm\n"
        "Y Amplitude: 1 µm\nZ Amplitude: 95 nm\n" + table(NM, " "),
        1,
    ),
    "XYZ": ("# Kanal: Z\n# Seitlich: m\n# Werte: m\n" + table(POINTS * 1e-6), 1e-6),
    "WSxM XYZ": (
        "WSxM ASCII XYZ file\nX[µm]\t\tY[µm]\t\tZ[nm]\n\n" + table(POINTS * (1, 1, 1e3)),
        1,
    ),
    "named": ("z (nm) y (um) x (um)\n" + table(POINTS[::-1, ::-1] * (1e3, 1, 1), " "), 1),
    "units below": ("x,y,z\n[µm],[µm],[Å]\n" + table(POINTS * (1, 1, 1e4), ","), 1),
    "capitals": (
        "X \uff08UM\uff09,Y \uff08UM\uff09,Z \uff08NM\uff09\n-,-,-\n"
        + table(POINTS * (1, 1, 1e3), ","),
        1,
    ),
    "bare XYZ": (XYZ, 1),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples(read, form):
    text, micrometre = FORMS[form]
    shape = read(text, "map.xyz" if "XYZ" in form else "map.asc")
    assert shape.points / micrometre == pytest.approx(POINTS, abs=1e-12)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_any_encoding(read, encoding):
    assert read(GWYDDION + METRES, encoding=encoding).points == pytest.approx(POINTS, abs=1e-12)


def test_spacing_crop_and_resolution(read):
    text = GWYDDION + METRES
    assert read(text, spacing="1,2").points == pytest.approx(POINTS * (2, 8, 1))
    assert read(text, spacing=(500, 250, 1e9)).points == pytest.approx(POINTS * 1000)
    part = POINTS.reshape(4, 5, 3)
    assert read(text, crop="1:4,2:").points == pytest.approx(part[2:, 1:4].reshape(-1, 3))
    assert read(text, crop=":,2:3").points == pytest.approx(part[2, :, ::2])
    assert read(text, crop="1:2,:").points == pytest.approx(part[:, 1, 1:])
    whole, fine = read(text), read(text, size=0.1)
    assert fine.walls == whole.walls and fine.volume == pytest.approx(whole.volume)
    assert len(fine.points) == pytest.approx(200, rel=0.3)
    assert len(read(text, crop=":,2:3", nodes=30).points) == 30


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.npy", "a.vti", "a.nrrd"])
def test_images(here, name):
    import pyvista

    values = NM.astype(np.uint16) * 300
    if name == "a.vti":
        grid = pyvista.ImageData(dimensions=(5, 4, 1), spacing=(0.5, 0.25, 1))
        grid["z"] = POINTS[:, 2]
        grid.save(name)
        assert pc.read(name, heights=True).points == pytest.approx(POINTS)
        return
    if name == "a.nrrd":
        header = (
            b"NRRD0004\ntype: uint16\ndimension: 2\nsizes: 5 4\nendian: little\nencoding: raw\n\n"
        )
        (here / name).write_bytes(header + values.astype("<u2").tobytes())
    elif name == "a.png":
        Image.fromarray(values).save(name)
    else:
        (np.save if name == "a.npy" else tifffile.imwrite)(name, values)
    shape = pc.read(name, heights=True, spacing=(0.5, 0.25, 1 / 300_000))
    assert shape.points == pytest.approx(POINTS)


def test_a_row_a_column_or_x_and_height_give_a_curve(read, tmp_path):
    profile = POINTS[:5, ::2]
    np.save(tmp_path / "a.npy", profile)
    sized = "# Width: 2.5 um\n# Value units: nm\n"
    for shape in (
        read(sized + table(NM[:1])),
        read(sized + table(NM[:1].T)),
        read("Profile 1\nx  y\n[um]  [nm]\n" + table(profile[::-1] * (1, 1000), "  ")),
        read("n,x_um,height_nm\n" + table(np.c_[range(5), profile * (1, 1000)], ",")),
        pc.read(tmp_path / "a.npy", heights=True),
        pc.from_image(NM[0], heights=True, spacing=(0.5, 1e-3)),
        pc.from_image(NM[:1].T / 1000, heights=True, spacing=0.5),
    ):
        assert shape.points == pytest.approx(profile)
        depth = -shape.walls.each[-1].point[1]
        assert shape.area == pytest.approx(np.trapezoid(profile[:, 1] + depth, profile[:, 0]))
    assert read(table(profile), crop="1:4").points == pytest.approx(profile[1:4])


REFUSED = [
    (GWYDDION + METRES.replace("9.7e-08", "NaN"), {}, "Line 6 .* 'NaN' in column 3"),
    (GWYDDION + METRES.replace("3e-09", "BAD"), {}, "Line 5 .* 'BAD' in column 1"),
    (GWYDDION + METRES.replace("9.7e-08", "").replace("\t", ";"), {}, "nothing in column 3"),
    (GWYDDION + METRES.replace("\t8.8e-08", ""), {}, "4 values, and other rows have 5"),
    (2 * (GWYDDION + METRES), {}, "starts a second table. "),
    (METRES + "\n" + METRES, {}, "second table of the same size"),
    ("1\n2\n\n4\n3\n5\n", {}, "line without a height"),
    (GWYDDION, {}, "No row holds numbers"),
    (GWYDDION.replace(": m", ": V") + METRES, {}, "'V' is no known unit"),
    (GWYDDION.replace("µm", "px") + METRES, {}, "'px' is no known unit"),
    (GWYDDION.replace(": m", ":") + METRES, {}, "its heights no unit"),
    (GWYDDION.replace(" µm", "") + METRES, {}, "not for all its sizes"),
    (GWYDDION.replace("2.50", "0") + METRES, {}, "needs a positive number"),
    ("# Width: 3 µm\n" + GWYDDION + METRES, {}, "Keep one"),
    ("# Value units: m\n" + METRES, {}, "does not give the size of a pixel"),
    ("Scan size 5 um\n" + table(NM / 100), {}, "is not understood"),
    (METRES, {}, "different units"),
    (table(NM), {"spacing": 1e-6}, "different units"),
    (SPIP + table(NM[:3]), {}, "has 3 rows"),
    (SPIP + "# voidpixels = 2\n" + table(NM), {}, "Fill the gaps"),
    (table([range(5), *NM]), {}, "first row rises evenly"),
    (table(np.c_[range(5), NM.T]), {}, "first column rises evenly"),
    (table(POINTS[:-1]), {}, "do not fill the grid"),
    (table(POINTS[[0, *range(19)]]), {}, "do not fill the grid"),
    ("0 1\n2 1\n1 1\n3 1\n", {}, "turns back at 2"),
    ("0 1\n1 1\n5 1\n", {"spacing": 1}, "uneven"),
    ("x y x y\n" + table(NM[:, :4], " "), {}, "one profile"),
    ("x y a b\n" + table(NM[:, :4], " "), {}, "which column"),
    ("# Width: 2 um\n# Value units: nm\n" + table(NM), {}, "does not give the size"),
    ("Stage X (mm) Stylus Z (um)\n0 1\n1 2\n2 1\n", {}, "is not understood"),
    ("x,y,z\n0,1,\n1,2,\n2,1,\n", {}, "names three"),
    (XYZ, {"spacing": "1,1,1,1"}, "does not fit"),
    (XYZ, {"crop": "0:1,0:1"}, "two samples"),
    (XYZ, {"level": 1}, "Leave out level"),
    (XYZ, {"label": 0}, "Leave out label"),
    (XYZ, {"heights": "false"}, "true or false"),
    (GWYDDION + METRES, {"heights": False}, "give heights=True"),
    (XYZ, {"heights": False}, "give heights=True"),
    (XYZ, {"heights": False, "name": "a.xyz"}, "Give heights=True"),
    ("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n", {"name": "a.obj"}, "no image or table"),
]


@pytest.mark.parametrize(("text", "options", "message"), REFUSED, ids=[r[2] for r in REFUSED])
def test_tables_that_could_be_misread_are_refused(read, text, options, message):
    with pytest.raises(pc.InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.where(NM == 97, np.nan, NM), r"pixel \(2, 1\)"),
        (np.ma.masked_equal(NM, 97), "masked"),
        (np.zeros((3, 3, 3)), "one slice"),
        (NM > 50, "real numbers"),
    ],
)
def test_arrays_that_are_no_heights_are_refused(values, message):
    with pytest.raises(pc.InputError, match=message):
        pc.from_image(values, heights=True, spacing=100)


def test_columns_with_gaps_are_refused(here):
    np.save("a.npy", [[0, 1], [np.nan, 2], [2, 1]])
    with pytest.raises(pc.InputError, match="table holds NaN"):
        pc.read("a.npy", heights=True)


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_false_colours_are_refused(here, name):
    Image.fromarray(np.dstack([NM, NM, 100 - NM]).astype(np.uint8)).save(name)
    with pytest.raises(pc.InputError, match="has colours"):
        pc.read(name, heights=True, spacing=100)


@pytest.mark.parallel
def test_long_waves_decay_as_linear_theory_says():
    modes = np.zeros((25, 33))
    modes[:3, :3] = [[0, 2, -1], [1, -2, 1], [2, 1, -1]]
    start = pc.from_image(idctn(modes, type=1), heights=True, spacing=1 / 8)
    end = pc.evolve(start, t_end=0.02).shape
    x, y = np.meshgrid(np.linspace(1e-9, 4 - 1e-9, 33), np.linspace(1e-9, 3 - 1e-9, 25))
    surface = LinearTriInterpolator(Triangulation(*end.points.T[:2], end.cells), end.points[:, 2])
    kx, ky = np.meshgrid(np.pi * np.arange(3) / 4, np.pi * np.arange(3) / 3)
    exact = modes[:3, :3] * np.exp(-0.02 * (kx**2 + ky**2) ** 2)
    assert dctn(surface(x, y), type=1).ravel()[[1, 2, 33, 34, 35, 66, 67, 68]] == pytest.approx(
        exact.ravel()[1:], rel=0.02
    )


def test_a_run_is_resumed_loaded_and_run_again(cli, here):
    x, y = np.meshgrid(np.arange(12), np.arange(9))
    (here / "map.txt").write_text(GWYDDION + table(1e-8 * np.cos(x / 2) * np.cos(y / 3)))
    (here / "map.toml").write_text('shape = "map.txt"\nheights = true\n')
    assert "give --heights" in cli("info map.txt", code=2)
    assert "Leave out --heights" in cli("info circle --heights", code=2)
    assert "Lengths are in µm" in cli("run map.txt --heights --dt 1e-4 --t-end 2e-4 --out run")
    cli("resume run --t-end 4e-4")
    cli("run run/case.toml --out again")
    cli("run map.toml --dt 1e-4 --t-end 4e-4 --out case")
    start, resumed = pc.read("map.txt", heights=True), pc.load("run").shape
    assert resumed.walls == start.walls and resumed.volume == pytest.approx(start.volume)
    for name in "again", "case":
        assert pc.load(name).shape.points == pytest.approx(resumed.points, abs=1e-7)


@pytest.mark.slow
def test_two_ranks_give_the_same_surface(cli, here):
    np.save("map.npy", np.random.default_rng(0).normal(0, 0.05, (12, 16)))
    line = "run map.npy --heights --dt 0.1 --t-end 0.4 --out"
    cli(f"{line} one")
    succeed(f"pc-dolfinx {line} two", ranks=2)
    assert float(cli("distance one two")) < 1e-7 * pc.load("one").shape.volume
