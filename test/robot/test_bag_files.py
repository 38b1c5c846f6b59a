"""Bags as recorders leave them and people edit them, and the writer when it is cut off."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
import yaml
from bag_files import messages, write
from rosbags.rosbag2 import Reader, storage_mcap
from rosbags.rosbag2.reader import zstd

from pomdp_planners.errors import InputError
from pomdp_planners.world.bags.reader import Bag, types
from pomdp_planners.world.bags.writer import BagWriter

ROWS = messages()[:150]
STORED = sorted((t, topic, bytes(types().serialize_cdr(m, m.__msgtype__))) for t, topic, m in ROWS)
STORAGES = ["sqlite3", "mcap"]
NAMES = ["run#1", "my%20bag", "what?mode=memory", "100% ü [a] & b", "file:bag"]
QOS = "- {history: 1, depth: 7, reliability: 2, durability: 1}"


def content(path):
    bag = Bag(path)
    found = sorted((r.nanoseconds, r.topic, r.data) for r in bag.records(bag.topics))
    assert len(found) == sum(topic.messages for topic in bag.topics.values())
    return found, bag.damaged


def edit(folder, change):
    whole = yaml.safe_load((folder / "metadata.yaml").read_text())
    change(whole["rosbag2_bagfile_information"])
    (folder / "metadata.yaml").write_text(yaml.safe_dump(whole))


def each_topic(**changes):
    def change(claims):
        for topic in claims["topics_with_message_count"]:
            topic["topic_metadata"].update(changes)

    return change


def claiming(**changes):
    return lambda claims: claims.update(changes)


def compress(file):
    file.with_name(f"{file.name}.zstd").write_bytes(zstd.compress(file.read_bytes()))
    file.unlink()


@pytest.mark.parametrize("storage", STORAGES)
def test_the_storage_is_read_whole_whatever_the_metadata_claims(tmp_path, caplog, storage):
    folder = write(tmp_path / "bag", ROWS, storage)
    for change in [
        each_topic(offered_qos_profiles=QOS),
        each_topic(offered_qos_profiles="{"),
        each_topic(type_description_hash="RIHS01_0", type="other/msg/Type", name="/other"),
        claiming(topics_with_message_count=[], version=10, storage_identifier="other"),
        claiming(compression_mode="FILE", compression_format="zstd"),
        claiming(compression_mode="MESSAGE"),
        claiming(relative_file_paths=["C:\\bags\\renamed_0.db3"]),
    ]:
        edit(folder, change)
        assert (content(folder), caplog.text) == ((STORED, False), "")
    edit(folder, claiming(message_count=0))
    assert content(folder) == (STORED, False)
    assert f"counts 0 messages; using the {len(ROWS)}" in caplog.text


def test_every_split_is_read_once_and_a_missing_one_is_damage(tmp_path, caplog):
    (folder := tmp_path / "bag").mkdir()
    for number in range(3):
        part = write(tmp_path / str(number), ROWS[50 * number : 50 * (number + 1)])
        shutil.copy(part / f"{number}.db3", folder / f"run_{number + 8}.db3")
    shutil.copy(part / "metadata.yaml", folder)
    shutil.copy(folder / "run_8.db3", folder / "run_8 (copy).db3")
    (folder / "run_9.db3.zstd").write_bytes(zstd.compress((folder / "run_9.db3").read_bytes()))
    edit(folder, claiming(relative_file_paths=["run_8.db3", "run_9.db3.zstd"], message_count=150))
    assert content(folder) == (STORED, False)
    times = [record.nanoseconds for record in Bag(folder).records(["/odom"])]
    assert times == sorted(times)
    (folder / "run_8.db3").unlink()
    found, damaged = content(folder)
    assert (len(found), damaged, "run_8.db3 is missing" in caplog.text) == (100, True, True)


@pytest.mark.parametrize(
    ("storage", "compression"),
    [*((s, c) for s in STORAGES for c in ("none", "file", "message")), ("mcap", "storage")],
)
def test_a_definition_of_unknown_encoding_does_no_harm(
    tmp_path, monkeypatch, caplog, storage, compression
):
    write_schema = storage_mcap.write_schema

    def as_jazzy_does(file, schema):
        write_schema(file, schema._replace(encoding="unknown", data=""))

    monkeypatch.setattr(storage_mcap, "write_schema", as_jazzy_does)
    folder = write(tmp_path / "bag", ROWS, storage, compression.replace("file", "none"))
    (file,) = folder.glob("bag.*")
    if storage == "sqlite3":
        with closing(sqlite3.connect(file)) as database, database:
            database.execute("UPDATE message_definitions SET encoding = 'unknown'")
    assert b"unknown" in file.read_bytes()
    if compression == "file":
        compress(file)
    assert content(folder) == content(next(folder.glob("bag.*"))) == (STORED, False)
    assert not caplog.text


@pytest.mark.parametrize("compression", ["file", "message"])
def test_a_compressed_bag_that_is_cut_short_gives_its_beginning(tmp_path, compression):
    folder = write(tmp_path / "bag", messages(), "sqlite3", compression)
    (file,), (whole, _) = folder.glob("bag.*"), content(folder)
    os.truncate(file, file.stat().st_size * 2 // 3)
    (folder / "metadata.yaml").unlink()
    found, damaged = content(folder)
    assert (damaged, set(found) < set(whole), len(found) > len(whole) / 3) == (True, True, True)


def record(bag):
    for topic, kind in {topic: message.__msgtype__ for _, topic, message in ROWS}.items():
        bag.add_topic(topic, kind)
    for time, topic, data in STORED:
        bag.write(topic, time * 1e-9, data)


@pytest.mark.parametrize("name", NAMES)
def test_any_path_is_written_and_read(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path.relative_to(tmp_path) / name / name
    for _ in range(2):
        with BagWriter(folder) as bag:
            record(bag)
    files = {path.relative_to(tmp_path) for path in tmp_path.rglob("*") if path.is_file()}
    assert files == {folder / "metadata.yaml", folder / f"{name}.db3"}
    assert content(folder) == content(folder / f"{name}.db3") == (STORED, False)
    compress(folder / f"{name}.db3")
    assert content(folder) == (STORED, False)
    assert content(write(folder / name, ROWS, "mcap")) == (STORED, False)


def test_ctrl_c_closes_the_bag_so_that_rosbags_reads_it(tmp_path):
    def interrupted():
        with BagWriter(tmp_path / "bag") as bag:
            record(bag)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    with Reader(tmp_path / "bag") as reader:
        assert reader.message_count == len(STORED)
        assert sorted((t, c.topic, bytes(data)) for c, t, data in reader.messages()) == STORED


KILLED = """
import os, pathlib, signal, sys
from pomdp_planners.world.bags.writer import BagWriter
bag = BagWriter(pathlib.Path(sys.argv[1]))
bag.add_topic("/tick", "std_msgs/msg/Empty")
for tenth in range(55):
    bag.write("/tick", tenth / 10, bytes(5))
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_kill_loses_the_last_second_and_the_folder_can_be_written_again(tmp_path):
    done = subprocess.run([sys.executable, "-c", KILLED, tmp_path / "bag"], timeout=120)
    assert done.returncode == -signal.SIGKILL
    found, damaged = content(tmp_path / "bag")
    assert (len(found) >= 45, damaged) == (True, True)
    with BagWriter(tmp_path / "bag") as bag:
        record(bag)
    assert content(tmp_path / "bag") == (STORED, False)


def test_without_metadata_anothers_bag_is_replaced_only_if_it_has_no_message(tmp_path):
    for name, rows in {"empty": [], "full": ROWS}.items():
        (write(tmp_path / name, rows) / "metadata.yaml").unlink()
    BagWriter(tmp_path / "empty").close()
    assert content(tmp_path / "empty") == ([], False)
    with pytest.raises(InputError, match="holds other files"):
        BagWriter(tmp_path / "full")
    assert content(tmp_path / "full") == (STORED, True)


def test_rosbag2s_own_sample_has_all_its_messages(data):
    found, damaged = content(data / "bags/rosbag2_talker_mcap")
    assert (len(found), damaged) == (20, False)
