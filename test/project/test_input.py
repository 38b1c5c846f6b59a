"""Misspelt words, stray bytes, and files past their limits."""

import gzip
import os

import pytest
from bag_files import KEPT, messages, write
from scenes import write_map

from pomdp_planners import InputError, Perseus, load_model, load_policy
from pomdp_planners.cli.arguments import make_parser
from pomdp_planners.formats.text import read_text, write_text
from pomdp_planners.formats.yaml_files import read_mapping
from pomdp_planners.options import parse_options
from pomdp_planners.tasks.mission.scenario_files import open_scenario
from pomdp_planners.world.bags import limits, reader
from pomdp_planners.world.map_files import load_map
from pomdp_planners.world.room_files import load_room_hints

LAUGHS = "a0: &a0 x\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("sovle tiger", "solve"),
        ("--jsno list", "--json"),
        ("solve --slover perseus tiger", "--solver"),
        ("simulate --ep=3", "--episodes"),
        ("simulate --task Serch", "search"),
        ("replay bag --mpa house", "--map"),
    ],
)
def test_a_misspelt_or_shortened_word_is_refused_with_the_nearest(line, meant):
    with pytest.raises(InputError, match=f"did you mean '{meant}'"):
        make_parser().parse_args(line.split())


def test_numbers_may_have_exponents():
    assert make_parser().parse_args(["demo", "--goal", "-1e-3", "-2."]).goal == [-0.001, -2]
    assert parse_options(Perseus, ["max_stages=1e3"]).max_stages == 1000


def test_a_scenario_is_named_with_the_nearest_built_in_or_key(tmp_path):
    with pytest.raises(InputError, match="did you mean 'rescue-line'"):
        open_scenario("rescue-lin")
    (tmp_path / "s.yaml").write_text("taks: rescue\n")
    with pytest.raises(InputError, match="'taks' a misspelling"):
        open_scenario(str(tmp_path / "s.yaml"))


def test_a_stray_byte_spoils_no_other_letter_and_is_reported_unless_in_a_comment(tmp_path, caplog):
    path, rooms = tmp_path / "rooms.yaml", "rooms:\n  café: [1, 2]\n"
    for content, warned in ((b"# \xe9\n" + rooms.encode(), False), (rooms.encode("cp1252"), True)):
        path.write_bytes(content)
        assert load_room_hints(path).rooms[0].name == "café"
        assert ("line 2: is not UTF-8" in caplog.text) == warned


def test_xml_is_read_in_the_encoding_that_it_declares(tmp_path, caplog):
    text = "<?xml version='1.0' encoding='windows-1251'?><a>дверь</a>"
    (tmp_path / "a.xml").write_bytes(text.encode("cp1251"))
    assert (read_text(tmp_path / "a.xml", 1000), caplog.text) == (text, "")


def test_a_rooms_file_may_hold_only_comments(tmp_path):
    (tmp_path / "rooms.yaml").write_text("# rooms:\n")
    assert load_room_hints(tmp_path / "rooms.yaml").rooms == ()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LAUGHS, "line 7: .*values, the limit"),
        ("a: &a [*a]", "line 1: .*values, the limit"),
        ("a: " + "[" * 100, "line 1: .*deeper than 50"),
        ("#" * 1_000_001, "larger than 1,000,000 bytes"),
        ("a: 1\nb:2\nc: 3", "from line 2"),
        ("a: 1\nb: \x07", "line 2: .*0x07"),
    ],
    ids=["aliases", "circle", "depth", "size", "no space", "control character"],
)
def test_faulty_yaml_is_refused_with_its_place(tmp_path, text, cause):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_mapping(tmp_path / "a.yaml")


def test_aliases_within_the_limit_are_read(tmp_path):
    (tmp_path / "a.yaml").write_text("a: &point [1, 2]\nb: *point\n")
    assert read_mapping(tmp_path / "a.yaml") == {"a": ["1", "2"], "b": ["1", "2"]}


def test_the_limit_on_text_holds_for_what_is_unpacked(tmp_path):
    (path := tmp_path / "a.gz").write_bytes(gzip.compress(b"x" * 1000))
    assert len(read_text(path, 1000)) == 1000
    with pytest.raises(InputError, match="larger than 999 bytes"):
        read_text(path, 999)


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ("a.yaml", load_map),
        ("a.pomdp", load_model),
        ("a.alpha", load_policy),
        ("a.npz", load_policy),
        ("a.mcap", reader.Bag),
        ("metadata.yaml", reader.Bag),
        ("map.pgm", lambda path: load_map(path.with_suffix(".yaml"))),
        ("a.pg", lambda path: write_text(path, [])),
    ],
)
def test_a_pipe_is_neither_opened_nor_replaced(tmp_path, name, use):
    write_map(tmp_path, [[0]])
    (tmp_path / "map.pgm").unlink()
    os.mkfifo(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}: .*a pipe"):
        use(tmp_path / name)


@pytest.mark.parametrize(
    ("storage", "compression", "limit"),
    [
        ("mcap", "storage", "MAX_RECORD"),
        ("sqlite3", "message", "MAX_RECORD"),
        ("sqlite3", "file", "SMALL"),
        ("sqlite3", "none", "MAX_METADATA"),
    ],
)
def test_what_is_past_a_bags_limit_counts_as_damage(
    tmp_path, monkeypatch, caplog, first_messages, storage, compression, limit
):
    path = write(tmp_path / "bag", first_messages, storage, compression)
    monkeypatch.setattr(limits, limit, 100)
    monkeypatch.setattr(limits, "MAX_EXPANSION", 0)
    try:
        bag = reader.Bag(path)
        list(bag.records(bag.topics))
        said = caplog.text
    except InputError as error:
        said = str(error)
    assert "100 bytes, the limit" in said


def test_an_overlarge_message_is_not_decoded(monkeypatch, caplog):
    bag = reader.Bag(KEPT)
    monkeypatch.setattr(reader, "MAX_DECODED", 100)
    assert bag.decoded(next(bag.records(["/scan"]))) is None
    assert "100 bytes, the limit" in caplog.text


@pytest.fixture(scope="module")
def first_messages():
    return messages()[:20]
