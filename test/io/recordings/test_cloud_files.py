"""Clouds in files, as tools and data sets write them."""

import io

import numpy as np
import pytest

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.recordings.cloud_files import read_columns

XYZ = np.array([[1.5, -2.0, 0.25], [4.0, 5.0, -6.0], [7.0, 0.5, 1.0]], np.float32)


def columns_of(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    return read_columns(tmp_path / name)


def points_of(columns):
    return np.stack([columns[axis] for axis in "xyz"], 1)


@pytest.mark.parametrize(
    ("counts", "time_at", "ring_at"),
    [
        ("1 1 1 4 1 0 1 6 1 12", 24, 32),  # old PCL's header for these places
        ("1 1 1 4 1 4 1 0 1 14", 24, 32),  # a true header, with empty padding
        ("1 1 1 4 1 4 1 2 1 12", 24, 34),
    ],
)
def test_padded_pcd_gives_each_field_from_its_own_bytes(tmp_path, counts, time_at, ring_at):
    names, formats = ["x", "y", "z", "intensity", "timestamp", "ring"], [*["<f4"] * 4, "<f8", "<u2"]
    offsets = [0, 4, 8, 16, time_at, ring_at]
    table = np.full(3 * 48, 0xAB, np.uint8).view(
        {"names": names, "formats": formats, "offsets": offsets, "itemsize": 48}
    )
    table["x"], table["y"], table["z"] = XYZ.T
    table["intensity"], table["timestamp"], table["ring"] = 9, [10.0, 10.01, 10.02], [0, 1, 2]
    header = (
        "FIELDS x y z _ intensity _ timestamp _ ring _\nSIZE 4 4 4 1 4 1 8 1 2 1\n"
        f"TYPE F F F U F U F U U U\nCOUNT {counts}\nWIDTH 3\nHEIGHT 1\nPOINTS 3\nDATA binary\n"
    )
    columns = columns_of(tmp_path, "a.pcd", header.encode() + table.data.tobytes() + bytes(100))
    assert list(columns) == names
    assert all(np.array_equal(columns[name], table[name]) for name in names)


def test_old_and_loosely_written_pcd_is_read(tmp_path):
    rows = "".join(f"{x}\t{y}  {z} nan \r\n" for x, y, z in XYZ)
    header = "# old\r\nVERSION .5\r\nFIELDS x y z rgb\r\nSIZE 4 4 4 4\r\nTYPE F F F U\r\nWIDTH 3\r\n"
    assert np.array_equal(
        points_of(columns_of(tmp_path, "a.pcd", f"{header}DATA ascii\r\n{rows}".encode())), XYZ
    )


def sweep(columns=300, beams=16):
    """A room as a spinning LiDAR gives it, firing high and low in turn: x y z intensity ring."""
    rng = np.random.default_rng(0)
    ring = np.tile(np.arange(beams).reshape(2, -1).T.ravel(), columns)
    up, around = np.radians(2.0 * ring - beams), np.linspace(0, 2 * np.pi, len(ring))
    rays = np.c_[np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
    points = rays / np.abs(rays / (7, 4, 1.5)).max(1, keepdims=True) + rng.normal(0, 0.01, rays.shape)
    return np.c_[points, rng.integers(0, 100, len(ring)), ring, around / 63, np.ones((len(ring), 2)) * (1, 0)]


@pytest.mark.parametrize("kind", ["<f4", "<f8"])
@pytest.mark.parametrize("is_shuffled", [False, True])
@pytest.mark.parametrize("width", range(3, 9))
def test_a_bin_shows_its_floats_to_a_point_even_where_its_length_fits_any(tmp_path, width, is_shuffled, kind):
    table = sweep()[:3360, :width].astype(kind)
    table = np.random.default_rng(1).permutation(table) if is_shuffled else table
    columns = columns_of(tmp_path, "a.bin", table.tobytes())
    assert np.array_equal(np.stack(list(columns.values()), 1), table)


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def text(header, separator=",", row="{x}|{y}|{z}", decimal="."):
    rows = (row.format(x=x, y=y, z=z).replace(".", decimal).replace("|", separator) for x, y, z in XYZ)
    return header + "\n".join(rows) + "\n"


TEXTS = [
    text("x,y,z,intensity\n", row="{x}|{y}|{z}|7"),
    text(',"Z","name","X","Y"\n', row='0|{z}|"a"|{x}|{y}'),
    text("intensity,Points:0,Points:1,Points:2\n", row="7|{x}|{y}|{z}") + ",,,\n",
    text("Scan of the hall\n\nX (m);Y (m);Z (m)\n", ";", decimal=","),
    text("x\ty\tz\n", "\t", decimal=","),
    text("//X Y Z\n3\n", " "),
    text("# my own scan\n", "  "),
    text("x,y,z\n", row='"{x}"|"{y}"|"{z}"', decimal=","),
    text("x;y;z;echo\n[cm];[cm];[cm];-\n", ";", "{x}e2|{y}e2|{z}e2|1"),
    text("x [mm], y [mm], z [mm]\n", ", ", "{x}e3|{y}e3|{z}e3"),
]


@pytest.mark.parametrize("content", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_is_read_by_its_header(tmp_path, content, encoding):
    columns = columns_of(tmp_path, "a.csv", content.encode(encoding))
    assert np.allclose(points_of(columns), XYZ) and ("intensity" in columns) == ("intensity" in content)


@pytest.mark.parametrize(
    "array",
    [
        XYZ,
        np.asfortranarray(np.pad(XYZ, ((0, 0), (0, 3))).astype(">f8")),
        XYZ[None],
        np.tile(XYZ, (5, 1)).T,
        np.rec.fromarrays(XYZ.T[::-1], names="z,y,x"),
    ],
)
def test_numpys_arrays(tmp_path, array):
    assert np.array_equal(
        points_of(columns_of(tmp_path, "a.npy", saved(lambda f: np.save(f, array))))[:3], XYZ
    )


def test_empty_cells_are_rays_with_no_return(tmp_path):
    columns = columns_of(tmp_path, "a.csv", b"x,y,z,ring\n,,,0\n1.5,2,3,1\n,,,2\n")
    assert np.array_equal(points_of(columns), [[1.5, 2, 3], [np.nan] * 3], equal_nan=True)


def las(points, is_compressed=False):
    data = pytest.importorskip("laspy").create(point_format=1)
    data.header.scales, data.header.offsets = [0.001] * 3, points[0].round()
    data.x, data.y, data.z = points.T
    return saved(lambda file: data.write(file, do_compress=is_compressed))


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
def test_las_is_scaled_and_refused_in_a_maps_coordinates(tmp_path, name):
    assert np.allclose(points_of(columns_of(tmp_path, name, las(XYZ, name == "a.laz"))), XYZ)
    with pytest.raises(InputError, match="a map's coordinates"):
        columns_of(tmp_path, name, las(XYZ + np.array([5e5, 4e6, 0])))


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.csv", text("azimuth,elevation,range\n").encode(), "no columns x, y and z"),
        ("a.csv", b"x,y,z\n1.0,2,3\n1.0,n/a,3\n", "row 2 of its points lacks a number"),
        ("a.csv", b"x,y,z\n1.0,2,3\n1,200.5,2,3\n", "row 2 of its points has more values"),
        ("a.txt", b"1,5 2,5 3\n", "decimal marks or separators"),
        ("a.txt", b"0.1 2.5\n0.2 2.6\n", "two columns and no header"),
        ("a.bin", np.random.default_rng(0).bytes(9600), "not a table of floats"),
        ("a.bin", sweep()[:, :5].astype("f4").tobytes()[:-8], "5 floats, but is cut short"),
        ("a.npy", saved(lambda file: np.save(file, np.array([{}]))), "other things than single numbers"),
        ("a.npy", saved(lambda file: np.save(file, np.ones((48, 64)))), "not rows of x, y and z"),
        ("a.pcd", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_cloud_is_refused_in_plain_words(tmp_path, name, data, words):
    with pytest.raises(InputError, match=words):
        columns_of(tmp_path, name, data)
