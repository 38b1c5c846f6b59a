import gzip
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_models import TIGER, assert_same, block_model, dense, random_model, seeds

from pomdp_planners import InputError, load_model, open_model, save_model, with_horizon
from pomdp_planners.domains.tiger import tiger
from pomdp_planners.formats.cassandra.reader import read_pomdp

HEAD = "discount: 0.5\nstates: a b c\nactions: go\nobservations: 1\n"
BODY = "\nT: go identity\nO: go uniform\n"


def read(text):
    return read_pomdp(text, Path("m.pomdp"))


class RandomFile:
    """Writes random statements, and applies each to dense arrays as the format's manual says."""

    def __init__(self, rng):
        self.rng, (states, actions, readings) = rng, rng.integers(2, 5, 3)
        self.sizes = {"s": states, "a": actions, "o": readings}
        self.named = {kind: rng.random() < 0.5 for kind in "sao"}
        self.start, self.cost = rng.dirichlet(np.ones(states)), rng.random() < 0.5
        self.tables = {
            "T": np.full((actions, states, states), 1 / states),
            "O": np.full((actions, states, readings), 1 / readings),
            "R": np.zeros((actions, states, states, readings)),
        }
        self.lines = [f"values: {'cost' if self.cost else 'reward'}", "discount : 9e-1"]
        for kind, keyword in zip("sao", ("states", "actions", "observations"), strict=True):
            names = " ".join(f"{kind}-{i}" for i in range(self.sizes[kind]))
            self.lines.append(f"{keyword}: {names if self.named[kind] else self.sizes[kind]}")
        self.lines += [f"start: {self.numbers(self.start)}", "T: * uniform", "O: * : * uniform"]
        for _ in range(rng.integers(15)):
            self.statement(rng.choice(list("TOR")))
        for kind in "TO":  # single entries leave rows that are no distributions: mend one entry
            for action, state in np.argwhere(np.abs(self.tables[kind].sum(axis=2) - 1) > 1e-12):
                row = self.tables[kind][action, state]
                if row[1:].sum() > 1:
                    self.lines.append(f"{kind}: {action} : {state} : * 0")
                    row[:] = 0
                row[0] = max(1 - row[1:].sum(), 0)
                self.lines.append(f"{kind}:{action}:{state}:0 {self.numbers(row[0])}")

    def numbers(self, values):
        gaps = [" ", "\t", "\n", " # a: comment\n"]
        return "".join(f"{x!r}{self.rng.choice(gaps)}" for x in np.ravel(values).tolist())

    def statement(self, kind):
        rng, axes = self.rng, {"T": "ass", "O": "aso", "R": "asso"}[kind]
        words, place = [], []
        for axis in axes[: rng.integers(1 + (kind == "R"), len(axes) + 1)]:
            index, wild = rng.integers(self.sizes[axis]), rng.random() < 0.4
            by_name = self.named[axis] and rng.random() < 0.7
            words.append("*" if wild else f"{axis}-{index}" if by_name else str(index))
            place.append(slice(None) if wild else index)
        shape = self.tables[kind].shape[len(place) :]
        if kind == "R" or not shape:
            values = rng.random(shape) * rng.choice([0, 1] if kind != "R" else [-5, 0, 5])
        else:
            values = rng.dirichlet(np.ones(shape[-1]), shape[:-1])
        text = self.numbers(values)
        if kind != "R" and shape and rng.random() < 0.5:
            forms = {"uniform": 1 / shape[-1]}
            if kind == "T":
                forms |= (
                    {"reset": self.start} if len(shape) == 1 else {"identity": np.eye(shape[0])}
                )
            values = forms[text := rng.choice(list(forms))]
        self.tables[kind][tuple(place)] = values
        self.lines.append(f"{kind}: {rng.choice([':', ' : ']).join(words)} {text}")


@settings(max_examples=300)
@given(seeds)
def test_any_statements_give_what_dense_arrays_give(seed):
    file = RandomFile(np.random.default_rng(seed))
    model = read("\n".join(file.lines))
    for ours, kind in zip(dense(model), "TO", strict=True):
        np.testing.assert_allclose(ours, file.tables[kind], atol=1e-12)
    reward = np.einsum("ast,ato,asto->sa", *file.tables.values())
    np.testing.assert_allclose(model.reward, -reward if file.cost else reward, atol=1e-12)
    np.testing.assert_allclose(model.start, file.start)


@pytest.mark.parametrize(
    ("line", "weights"),
    [
        ("", [1, 1, 1]),
        ("start: uniform", [1, 1, 1]),
        ("start: b", [0, 1, 0]),
        ("start: 2", [0, 0, 1]),
        ("start: 1 0 0", [1, 0, 0]),
        ("start:\n0.25 0\n0.75", [1, 0, 3]),
        ("start: a c", [1, 0, 1]),
        ("start include: 0 c", [1, 0, 1]),
        ("start exclude: a", [0, 1, 1]),
    ],
)
def test_every_form_of_start(line, weights):
    assert read(HEAD + line + BODY).start == pytest.approx(np.divide(weights, sum(weights)))


@given(seeds)
def test_a_round_trip_keeps_the_model(tmp_path_factory, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("trip") / "m.pomdp.gz"
    visible = block_model(rng, visible=np.arange(12) // 3)
    model = [random_model(rng), visible, with_horizon(tiger(), 3)][seed % 3]
    save_model(model, path)
    assert_same(loaded := load_model(path), model)
    assert (loaded.fingerprint, loaded.horizon) == (model.fingerprint, model.horizon)
    assert loaded.openings.shape == model.openings.shape


def test_names_that_the_format_cannot_hold_become_numbers(tmp_path):
    save_model(model := open_model("tag"), tmp_path / "tag.pomdp")
    loaded = load_model(tmp_path / "tag.pomdp")
    assert (loaded.state_names[5], loaded.action_names[4]) == (5, "tag")
    assert loaded.fingerprint == model.fingerprint


@pytest.mark.parametrize(
    "content",
    [
        TIGER.encode("utf-8-sig"),
        TIGER.replace("\n", "\r\n").encode("utf-16"),
        TIGER.encode("utf-16-be"),
        TIGER.replace("\n", "\r").encode(),
        TIGER.replace("Listen", "Écoute\x85 à").encode("latin-1"),
        TIGER.replace(" ", "\t").rstrip().encode(),
        gzip.compress(TIGER.encode(), mtime=0),
    ],
    ids=["bom", "utf-16", "unmarked utf-16", "cr", "latin-1", "tabs", "gzip"],
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "TIGER.POMDP").write_bytes(content)
    assert_same(model := open_model(str(tmp_path / "TIGER.POMDP")), tiger())
    assert list(model.action_names) == ["listen", "open-left", "open-right"]


def test_rounded_probabilities_are_evened_out():
    model = read("states: 300 actions: 1 observations: 3 T: 0 : * : * 0.0033 O: 0 : * : * 0.3333")
    assert model.transition[0].toarray() == pytest.approx(1 / 300)
    assert model.observation[0].toarray() == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("T: open-left", "T: open-lfet", 10, "did you mean 'open-left'"),
        ("0.15 0.85\n", "0.15\n", 17, "has 3 of its 4 numbers"),
        ("0.15 0.85\n", "0.15 0.85 0\n", 17, "one too many"),
        ("0.85 0.15", "1.15 -0.15", 16, "above 1"),
        ("0.15 0.85", "-0.15 0.85", 17, "negative"),
        ("0.15 0.85", "0.25 0.85", 17, "'O: listen : tiger-right' sums to 1.1"),
        ("0.85 0.15", "0,85 0,15", 16, "expected a number, not '0,85'"),
        ("start: 0.5 0.5", "start: 0 0", 7, "start sums to 0"),
        ("start: 0.5 0.5", "start exclude: *", 7, "no state"),
        (TIGER[TIGER.index("5\n0.15 0.85") :], "", 16, "the file ends"),
        (TIGER[TIGER.index("O: * uniform") :], "", 13, "the file ends.*is not given"),
        ("O: * uniform", "OO: * uniform", 14, "'OO' is not a statement"),
        ("* -1\n", "* nan\n", 18, "expected a reward"),
        ("T: listen", "T: 3", 8, "action 3 is not among the 3"),
        ("discount: 0.95", "discount: 95", 2, "between 0 and 1"),
        ("states: tiger-left tiger-right", "states: 1000000000", 4, "limit of 2,000,000"),
    ],
)
def test_a_fault_is_named_with_its_line(old, new, line, cause):
    with pytest.raises(InputError, match=f"m.pomdp, line {line}: .*{cause}"):
        read(TIGER.replace(old, new))


def test_a_wildcard_that_would_fill_memory_is_refused():
    with pytest.raises(InputError, match="entries are more than the limit"):
        read("states: 1000000 actions: 2 observations: 2 T: * uniform O: * uniform")


@settings(max_examples=500)
@given(st.data())
def test_damage_gives_a_model_or_a_message_with_a_line(data):
    words = re.split(r"(\s+)", TIGER)
    junk = [*words, "", ":", "*", "-1", "1e999", "9" * 30, "²", "٣", "reset", "start", "include"]
    for _ in range(data.draw(st.integers(1, 3))):
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(st.sampled_from(junk))
    try:
        model = read("".join(words[: data.draw(st.integers(0, 3 * len(words)))]))
    except InputError as error:
        assert re.match(r"m.pomdp(, line \d+: |: reward of)", str(error))  # noqa: PT017
    else:
        assert all(table.sum(axis=2) == pytest.approx(1) for table in dense(model))
