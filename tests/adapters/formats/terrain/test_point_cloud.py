import contextlib
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from payload.adapters.formats.terrain.point_cloud import read_point_cloud
from payload.errors import InputError

POINTS = np.array([[1.5, -2.25, 10.0], [0.0, 3.0, 9.75], [-4.5, 0.5, 10.125]])
PLY = "ply\nformat {} 1.0\nelement vertex 3\nproperty uchar red\nproperty float x\nproperty float y\n"
PLY += "property double z\nelement face 0\nproperty list uchar int vertex_indices\nend_header\n"
PCD = (
    "# .PCD v0.7\nVERSION 0.7\nFIELDS _ x y z\nSIZE 1 4 4 8\nTYPE U F F F\nCOUNT 1 1 1 1\nWIDTH 3\nHEIGHT 1\n"
)
PCD += "POINTS 3\nDATA {}\n"


def rows(pattern):
    return "".join(pattern.format(*point) + "\n" for point in POINTS)


def packed(order):
    fields = [("red", "u1"), ("x", order + "f4"), ("y", order + "f4"), ("z", order + "f8")]
    return np.array([(7, *point) for point in POINTS], fields).tobytes()


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


FILES = {
    "xyz": rows("{} {}  {}").encode(),
    "no returns": (rows("{} {} {}") + "nan nan nan\n0 0 0\n").encode(),
    "csv": (
        "\ufeffScan 3, north field\n\nTime,Z (m),X (m),Y (m)\n" + rows("5,{2},{0},{1}\r") + ",,,\n"
    ).encode(),
    "european": ("north;east;down\n" + rows("{};{};{}").replace(".", ",")).encode("utf-16"),
    "ply": (PLY.format("ascii") + rows("7 {} {} {}")).replace("\n", "\r\n").encode(),
    "ply little": PLY.format("binary_little_endian").encode() + packed("<"),
    "ply big": PLY.format("binary_big_endian").encode() + packed(">"),
    "pcd": (PCD.format("ascii") + rows("7 {} {} {}")).encode(),
    "pcd binary": PCD.format("binary").encode() + packed("<"),
    "npy": npy(np.column_stack([POINTS, [1, 2, 3]])),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def run(content):
        path = tmp_path_factory.getbasetemp() / "cloud"
        path.write_bytes(content)
        return read_point_cloud(path)

    return run


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_points(read, name):
    np.testing.assert_array_equal(read(FILES[name]), POINTS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows"),
        (b"1 2\n3 4\n", "no rows"),
        (b"lat,lon,alt\n1,2,3\n", "needs x, y and z"),
        (b"1 2 3\n4 five 6\n", "five"),
        (b"x,y,z\none,2,3\n4,5,6\n", "one"),
        (b"LASF\0\0", "not PLY"),
        (FILES["ply little"][:-5], "after 2 of 3"),
        (FILES["pcd"].replace(b"POINTS 3", b"POINTS 99999999"), "limit"),
        (PCD.format("binary_compressed").encode(), "compressed"),
        (npy(np.array([{}])), "cannot be read"),
    ],
)
def test_bad_files_are_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@given(st.sampled_from(sorted(FILES)), st.integers(0, 250), st.integers(0, 20), st.binary(max_size=4))
def test_damage_gives_points_or_an_input_error(read, name, at, lost, added):
    with contextlib.suppress(InputError):
        assert read(FILES[name][:at] + added + FILES[name][at + lost :]).shape[1] == 3
