"""`replay`, on our own bag with real sensors' faults put in, and on other people's."""

import math
import shutil
import tracemalloc
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from bag_files import KEPT, START, errors_of, messages, write
from PIL import Image

from benchmarks.real_maps import BAGS
from pomdp_planners.errors import InputError
from pomdp_planners.world.bags.reader import Bag
from pomdp_planners.world.bags.salvage import salvage
from pomdp_planners.world.bags.writer import BagWriter

SCANS = Bag(KEPT).topics["/scan"].messages


def track(name="trajectory"):
    return np.genfromtxt(f"out/{name}.csv", delimiter=",", skip_header=1)


def on(rows, topic):
    return [message for _, name, message in rows if name == topic]


@pytest.mark.parametrize("start", [START, "", "--start 12 2 0"])
def test_our_bag_is_tracked_from_a_right_start_none_or_a_wrong_one(cli, start):
    status, answer, _ = cli(f"replay {KEPT} --map house {start}")
    assert (status, answer["scans"], answer["status"]) == (0, SCANS, "localised")
    assert errors_of(track())[0 if start == START else 30 :].max() < 0.03
    assert answer["final_pose"] == pytest.approx(track()[-1, 1:], abs=1e-3)
    assert Image.open("out/run.png").width > 1000


def bad_beams(rows):
    rng = np.random.default_rng(0)
    for scan in on(rows, "/scan"):
        junk = rng.choice([np.nan, np.inf, -np.inf, 0, -1, 0.01, 99], len(scan.ranges))
        ranges = np.where(rng.random(len(junk)) < 0.4, junk, scan.ranges).astype(np.float32)
        scan.ranges, scan.range_min = ranges[: rng.integers(250, 361)], 0.1
    on(rows, "/scan")[5].ranges = np.zeros(0, np.float32)


def upside_down_and_turned_on_a_mast(rows):
    for scan in on(rows, "/scan"):
        scan.ranges, scan.angle_min = scan.ranges[::-1].copy(), -scan.angle_max + math.pi / 2
    links = on(rows, "/tf_static")[0].transforms
    links.append(laser := deepcopy(links[0]))
    links[0].child_frame_id = laser.header.frame_id = "mast"
    links[0].transform.translation.x, laser.transform.translation.x = 0.25, -0.2
    turn = laser.transform.rotation
    turn.x, turn.y, turn.w = math.sqrt(0.5), math.sqrt(0.5), 0.0


def huge_covariance_and_a_footprint(rows):
    for odometry in on(rows, "/odom"):
        odometry.pose.covariance, odometry.child_frame_id = np.full(36, 1e6), "base_footprint"
    on(rows, "/tf_static")[0].transforms[0].header.frame_id = "base_footprint"


def late_and_out_of_order(rows):
    rng = np.random.default_rng(0)
    for row in rows:
        row[0] += int(
            1e9 * {"/scan": 0.3, "/odom": rng.uniform(0, 0.15), "/tf_static": 1}.get(row[1], 0)
        )
    on(rows, "/odom")[40].header.stamp.sec = -5
    on(rows, "/odom")[60].pose.pose.position.x = math.nan


def other_names(rows):
    rows[:] = [row for row in rows if row[1] != "/ground_truth"]
    for row in rows:
        row[1] = {"/scan": "/r1/lidar", "/odom": "/r1/wheels"}.get(row[1], "/r1" + row[1])


def odometry_as_transforms(rows):
    rows[:] = [row for row in rows if row[1] not in ("/odom", "/ground_truth")]


@pytest.mark.parametrize(
    "spoil",
    [
        bad_beams,
        upside_down_and_turned_on_a_mast,
        huge_covariance_and_a_footprint,
        late_and_out_of_order,
        other_names,
        odometry_as_transforms,
    ],
)
def test_sensors_as_they_really_are(cli, spoil):
    spoil(rows := messages())
    status, answer, _ = cli(f"replay {write(Path('bag'), rows)} --map house {START}")
    assert (status, answer["scans"]) == (0, SCANS)
    assert errors_of(track())[1:].max() < 0.04


def looped(times):
    rows = messages()
    length = rows[-1][0] - rows[0][0] + 10**8
    return [[time + turn * length, *rest] for turn in range(times) for time, *rest in rows]


def test_a_clock_that_jumps_back_starts_it_anew(cli, caplog):
    assert (
        cli(f"replay {write(Path('bag'), looped(2))} --map house {START}")[1]["scans"] == 2 * SCANS
    )
    assert errors_of(track())[SCANS + 2 :].max() < 0.03
    assert "jumped back" in caplog.text


def test_a_bag_ten_times_as_long_is_read_in_the_same_memory(tmp_path):
    peaks = []
    for times in (1, 10):
        bag = Bag(write(tmp_path / str(times), looped(times)))
        tracemalloc.start()
        assert sum(1 for _ in bag.records(["/scan"])) == times * SCANS
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize(
    ("storage", "compression", "part"),
    [
        ("sqlite3", "none", "bag.db3"),
        ("sqlite3", "none", "metadata.yaml"),
        ("sqlite3", "file", ""),
        ("sqlite3", "message", ""),
        ("mcap", "none", ""),
        ("mcap", "storage", "bag.mcap"),
    ],
)
def test_every_storage_gives_the_same_messages(tmp_path, storage, compression, part):
    bags = Bag(write(tmp_path / "bag", messages(), storage, compression) / part), Bag(KEPT)
    ours, kept = ([record.data for record in bag.records(["/scan"])] for bag in bags)
    assert (ours, bags[0].damaged) == (kept, False)


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_truncated_bag_gives_what_is_readable_with_a_warning(cli, caplog, storage):
    file = next(write(Path("bag"), messages(), storage).glob("bag.*"))
    whole = Bag(file)
    assert sorted(salvage(file)) == sorted(whole.records(whole.topics))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 5])
    for path in ("bag", file):
        status, answer, _ = cli(f"replay {path} --map house {START}")
        assert (status, answer["damaged"]) == (0, True)
        assert 0.4 * SCANS < answer["scans"] < 0.7 * SCANS
        assert errors_of(track()).max() < 0.03
    assert "truncated" in caplog.text


def test_two_lasers_are_ambiguous_until_one_is_named(cli):
    rows = [[t, "/front" if name == "/scan" else name, m] for t, name, m in messages()]
    write(Path("bag"), rows + [[t, "/rear", m] for t, name, m in rows if name == "/front"])
    status, answer, _ = cli("replay bag --map house")
    assert (status, "--scan-topic" in answer["message"]) == (2, True)
    assert "did you mean '/rear'" in cli("replay bag --map house --scan-topic /reer")[1]["message"]
    assert cli("replay bag --map house --scan-topic rear")[1]["scan_topic"] == "/rear"
    assert cli("check bag")[1]["topics"]["/rear"]["messages"] == SCANS


def test_refusals_name_their_cause_and_keep_the_earlier_results(cli):
    cli(f"replay {KEPT} --map house")
    write(Path("adrift"), [row for row in messages() if row[1] != "/tf_static"])
    write(Path("blind"), [row for row in messages() if row[1] != "/scan"])
    Path("junk.db3").write_text("junk")
    for words, cause in {
        "adrift": "no transform joins the laser's frame 'laser' to 'base_link'",
        "blind": "has no laser scans",
        "junk.db3": "no readable ROS 2 bag",
        "nowhere": "does not exist",
        f"{KEPT} --start 99 0 0": "outside the map",
        f"{KEPT} --option beems=3": "did you mean 'beams'",
    }.items():
        status, answer, _ = cli(f"replay {words} --map house {START * ('start' not in words)}")
        assert (status, cause in answer["message"]) == (2, True), answer
    assert len(track()) == SCANS


def test_the_writer_replaces_only_its_own_bag(tmp_path):
    for _ in range(2):
        with BagWriter(tmp_path / "ours") as bag:
            bag.add_topic("/scan", "sensor_msgs/msg/LaserScan")
            bag.write("/scan", 1.0, next(Bag(KEPT).records(["/scan"])).data)
    assert Bag(tmp_path / "ours").topics["/scan"].messages == 1
    with pytest.raises(InputError, match="holds other files"):
        BagWriter(write(tmp_path / "theirs", messages()))


def replay_real(cli, data, name, *, guided):
    bag, map_file, start, _ = BAGS[name]
    flag = " --start {} {} {}".format(*start) * guided
    status, answer, _ = cli(f"replay {data / bag} --map {data / map_file}{flag}")
    assert status == 0
    return answer


@pytest.mark.parametrize("guided", [True, False])
def test_intel_lab(cli, data, guided):
    replay_real(cli, data, "intel_lab", guided=guided)
    reference = np.loadtxt(data / "bags/intel_lab/reference.csv", delimiter=",", skiprows=1)
    assert track()[:, 0] == pytest.approx(reference[:, 0], abs=1e-3, rel=0)
    errors = np.hypot(*(track() - reference)[0 if guided else 30 :, 1:3].T)
    assert np.all(np.percentile(errors, (50, 95, 100)) < (0.1, 0.25, 1))


@pytest.mark.parametrize(
    ("name", "guided", "within"),
    [("olin_mac_take2", True, 0.5), ("olin_mac_take2", False, 0.5), ("mte544_point2", False, 0.3)],
)
def test_the_turtlebots_end_at_their_references(cli, data, name, guided, within):
    answer = replay_real(cli, data, name, guided=guided)
    assert math.dist(answer["final_pose"][:2], BAGS[name][3]) < within
    assert answer["scans"] == Bag(data / BAGS[name][0]).topics["/scan"].messages


def test_on_a_partly_wrong_map_it_never_leaps_to_a_place_that_fits_better(cli, data):
    replay_real(cli, data, "uob_trace1", guided=True)
    guided = track()
    assert np.hypot(*np.diff(guided[:, 1:3], axis=0).T).max() < 1
    replay_real(cli, data, "uob_trace1", guided=False)
    sure = track("belief")[:, 2] >= 0.99
    assert np.hypot(*(track() - guided)[sure, 1:3].T).max() < 1


def test_real_bags_without_scans_without_metadata_and_cut_short(cli, data):
    answer = cli(f"replay {data / 'bags/rosbag2_talker_mcap'} --map house")[1]
    assert "has no laser scans" in answer["message"]
    file = next(Path(shutil.copytree(data / "bags/olin_mac_take2", "cut")).glob("*.db3"))
    for path in (file.parent, file):
        path.chmod(0o700)
    Path("cut/metadata.yaml").unlink()
    file.write_bytes(file.read_bytes()[:1_000_001])
    assert 80 < cli("check cut")[1]["topics"]["/scan"]["messages"] < 130
