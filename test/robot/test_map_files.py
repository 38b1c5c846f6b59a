import struct
from zlib import compress, crc32

import numpy as np
import pytest
from PIL import Image
from scenes import write_map

from pomdp_planners.errors import InputError
from pomdp_planners.world import map_files
from pomdp_planners.world.map_files import load_map

GREYS = [[0, 89, 90, 150, 205, 206, 255]]
TRINARY = [[100, 100, -1, -1, -1, 0, 0]]


@pytest.mark.parametrize(
    ("changes", "cells"),
    [
        ({}, TRINARY),
        ({"negate": 1}, [[0, -1, -1, -1, 100, 100, 100]]),
        ({"mode": "Scale"}, [[100, 100, 99, 48, 0, 0, 0]]),
        ({"mode": "RAW"}, [[0, 89, 90, -1, -1, -1, -1]]),
        ({"occupied_thresh": 1.0, "free_thresh": 0.0}, [[100, -1, -1, -1, -1, -1, 0]]),
        ({"negate": "false", "resolution": "5e-2", "free_thresh": "'0.196'", "other": 1}, TRINARY),
    ],
)
def test_greys_become_cells(tmp_path, changes, cells):
    assert load_map(write_map(tmp_path, GREYS, **changes)).cells.tolist() == cells


def test_the_origin_is_the_lower_left_corner_and_has_a_yaw(tmp_path):
    grid = load_map(
        write_map(tmp_path, [[0, 255], [255, 255]], resolution=1, origin=[5, 1, 1.5708])
    )
    assert grid.at([(3.5, 1.5), (4.5, 1.5), (5.5, 1.5)], outside=7).tolist() == [100, 0, 7]


@pytest.mark.parametrize("name", ["map.png", "map.bmp", "a map é.pgm"])
def test_image_formats(tmp_path, name):
    assert load_map(write_map(tmp_path, GREYS, name)).cells.tolist() == TRINARY


@pytest.mark.parametrize("name", ["map.png", "map.pgm"])
def test_sixteen_bits(tmp_path, name):
    deep = np.array(GREYS, np.uint16 if name == "map.png" else np.int32) * 257
    assert load_map(write_map(tmp_path, deep, name)).cells.tolist() == TRINARY


def test_a_text_pgm_with_comments(tmp_path):
    path = write_map(tmp_path, GREYS)
    (tmp_path / "map.pgm").write_text("P2\n# a comment\n7 1\n255\n0 89 90 150 205 206 255\n")
    assert load_map(path).cells.tolist() == TRINARY


@pytest.mark.parametrize("top", [15, 100, 1000])
@pytest.mark.parametrize("form", ["P2", "P5"])
def test_a_pgm_is_scaled_by_its_largest_value(tmp_path, form, top):
    path, levels = write_map(tmp_path, GREYS), np.array([0, top // 2, top])
    binary = levels.astype(">u2" if top > 255 else "u1").tobytes()
    body = binary if form == "P5" else " ".join(map(str, levels)).encode()
    (tmp_path / "map.pgm").write_bytes(f"{form}\n# é\n3 1 # size\n{top}\n".encode() + body)
    assert load_map(path).cells.tolist() == [[100, -1, 0]]


def test_colours_count_by_their_brightness_and_any_transparency_is_unknown(tmp_path):
    red, green, yellow = (255, 0, 0, 255), (0, 255, 0, 255), (255, 255, 0, 255)
    path = write_map(tmp_path, [[red, green, yellow, (255, 255, 255, 254), (255,) * 4]], "map.png")
    assert load_map(path).cells.tolist() == [[100, -1, 0, -1, 0]]


@pytest.mark.parametrize("depth", [2, 4, 8, 16])
def test_a_pngs_transparent_grey_is_unknown(tmp_path, depth):
    def chunk(kind, body):
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", crc32(kind + body))

    path, top = write_map(tmp_path, GREYS, "map.png"), 2**depth - 1
    row = (top << 2 * depth | 1 << depth).to_bytes(depth // 2, "big")  # 0, top, 1, 0
    (tmp_path / "map.png").write_bytes(
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIB4x", 4, 1, depth))
        + chunk(b"tRNS", struct.pack(">H", top))
        + chunk(b"IDAT", compress(b"\0" + row))
        + chunk(b"IEND", b"")
    )
    assert load_map(path).cells[0, [0, 1, 3]].tolist() == [100, -1, 100]


def test_an_accent_may_be_stored_apart_from_its_letter(tmp_path):
    path = write_map(tmp_path, GREYS, "é.pgm")
    (tmp_path / "é.pgm").rename(tmp_path / "e\N{COMBINING ACUTE ACCENT}.pgm")
    assert load_map(path).cells.tolist() == TRINARY


def test_a_palette(tmp_path):
    path = write_map(tmp_path, GREYS, "map.png")
    Image.open(tmp_path / "map.png").convert("RGB").quantize().save(tmp_path / "map.png")
    assert load_map(path).cells.tolist() == TRINARY


def test_the_savers_free_thresh_does_not_free_unknown_space(tmp_path, caplog):
    path = write_map(tmp_path, GREYS, free_thresh=0.25)
    assert load_map(path).cells.tolist() == TRINARY
    assert "free_thresh" in caplog.text
    assert load_map(path, keep_unknown=False).cells[0, 4] == 0


@pytest.mark.parametrize("stale", ["/home/nobody/maps/map.pgm", r"C:\maps\map.pgm"])
def test_an_image_path_from_another_computer(tmp_path, caplog, stale):
    path = write_map(tmp_path, GREYS)
    path.write_text(path.read_text().replace("map.pgm", stale))
    assert load_map(path).cells.tolist() == TRINARY
    assert stale in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_yaml_as_windows_saves_it(tmp_path, encoding):
    path = write_map(tmp_path, GREYS)
    text = "# café\n" + path.read_text().replace(": ", ":\t")
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_map(path).cells.tolist() == TRINARY


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"origin": None}, "needs a line 'origin:'$"),
        ({"origin": None, "Orign": [0, 0, 0]}, "'origin:' .is 'Orign' a misspelling"),
        ({"resolution": 0}, "resolution must be"),
        ({"resolution": "0,05"}, "resolution must be a number"),
        ({"resolution": "nan"}, "resolution must be a number"),
        ({"origin": [1, 2]}, r"origin must be a list \[x, y, yaw\]"),
        ({"origin": "[1, 2"}, "line 4: not valid YAML"),
        ({"negate": 2}, "negate must be"),
        ({"negate": "0\nnegate: 1"}, "line 5.*given twice"),
        ({"mode": "trinery"}, "did you mean 'trinary'"),
        ({"free_thresh": 0.9}, "free_thresh <= occupied_thresh"),
    ],
)
def test_a_faulty_field_is_named(tmp_path, changes, cause):
    with pytest.raises(InputError, match=f"map.yaml.*{cause}"):
        load_map(write_map(tmp_path, GREYS, **changes))


def test_a_missing_truncated_or_huge_image_is_named(tmp_path, monkeypatch):
    path, image = write_map(tmp_path, np.zeros((50, 50), np.uint8)), tmp_path / "map.pgm"
    image.write_bytes(image.read_bytes()[:100])
    with pytest.raises(InputError, match=r"map\.pgm cannot be read"):
        load_map(path)
    monkeypatch.setattr(map_files, "MAX_PIXELS", 2000)
    with pytest.raises(InputError, match="more than 2,000 pixels"):
        load_map(path)
    image.unlink()
    with pytest.raises(InputError, match=r"map\.pgm was not found"):
        load_map(path)


def test_nav2s_test_map_is_the_same_in_three_formats(data, tmp_path):
    folder = data / "maps/nav2_testmap"
    png = load_map(folder / "testmap.yaml")
    assert png.origin == (2, 3, 1)
    assert 0 < png.free.sum() < png.cells.size
    for name in ("testmap.pgm", "testmap.bmp"):
        text = (folder / "testmap.yaml").read_text().replace("testmap.png", str(folder / name))
        (tmp_path / "other.yaml").write_text(text)
        assert load_map(tmp_path / "other.yaml").fingerprint == png.fingerprint
