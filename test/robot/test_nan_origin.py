"""Maps whose origin has a yaw of NaN, as `map_saver` has written them."""

import math
import shutil
from pathlib import Path

import pytest

from pomdp_planners.errors import InputError
from pomdp_planners.ros.conversions import grid_from, grid_message
from pomdp_planners.world.map_files import load_map

CASE = Path(__file__).parents[1] / "data/cases/nan_yaw_in_origin"
SPELLINGS = ["-nan", "nan", "NaN", ".nan", ".NAN", "'nan'", "-nan(ind)", "-1.#IND00", "1.#QNAN"]


def with_origin(folder, origin):
    shutil.copy(CASE / "m.pgm", folder)
    text = (CASE / "m.yaml").read_text().replace("-1.0, -1.0, -nan", origin)
    (folder / "m.yaml").write_text(text)
    return load_map(folder / "m.yaml")


@pytest.mark.parametrize("yaw", SPELLINGS)
def test_it_is_the_map_with_a_yaw_of_0(tmp_path, caplog, yaw):
    level = with_origin(tmp_path, "-1, -1, 0")
    assert not caplog.text
    assert with_origin(tmp_path, f"-1, -1, {yaw}").fingerprint == level.fingerprint
    assert "taking it as 0" in caplog.text


@pytest.mark.parametrize("origin", ["nan, -1, 0", "-1, nan, nan", "-1, -1, inf", "-1, -1, nano"])
def test_any_other_origin_that_is_no_number_is_refused(tmp_path, origin):
    with pytest.raises(InputError, match="origin must be a number"):
        with_origin(tmp_path, origin)


def test_a_map_server_sends_it_as_a_quaternion_of_nan():
    message = grid_message(grid := load_map(CASE / "m.yaml"), 0.0, "map")
    turn = message.info.origin.orientation
    turn.x = turn.y = turn.z = turn.w = math.nan
    assert grid_from(message).fingerprint == grid.fingerprint
    message.info.origin.position.x = math.nan
    with pytest.raises(InputError, match="origin must be finite"):
        grid_from(message)
