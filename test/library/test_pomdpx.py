import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_models import dense, seeds

from pomdp_planners import InputError, Perseus, load_model
from pomdp_planners.formats.pomdpx import read_pomdpx


def factor(child, parents, *entries, tag="CondProb"):
    table = "ProbTable" if tag == "CondProb" else "ValueTable"
    body = "".join(
        f"<Entry><Instance>{place}</Instance>\n<{table}>{values}</{table}></Entry>\n"
        for place, values in entries
    )
    head = f"<{tag}><Var>{child}</Var><Parent>{parents}</Parent>"
    return f'{head}<Parameter type="TBL">\n{body}</Parameter></{tag}>\n'


def document(start, moves, senses, rewards, observed="true"):
    return f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<pomdpx version="1.0"><Discount>0.5</Discount><Variable>
<StateVar vnamePrev="y0" vnameCurr="y1"><NumValues>3</NumValues></StateVar>
<StateVar vnamePrev="x0" vnameCurr="x1" fullyObs="{observed}">
<ValueEnum>in out</ValueEnum></StateVar>
<ObsVar vname="o"><ValueEnum>dark light</ValueEnum></ObsVar>
<ActionVar vname="a"><NumValues>2</NumValues></ActionVar><RewardVar vname="r"/></Variable>
<InitialStateBelief>{start}</InitialStateBelief>
<StateTransitionFunction>{moves}</StateTransitionFunction>
<ObsFunction>{senses}</ObsFunction>
<RewardFunction>{rewards}</RewardFunction></pomdpx>
"""


def guessing(observed="true"):
    """x is tossed anew at each step, and the action earns 1 if it matches x."""
    return document(
        factor("x0", "null", ("-", "0.5 0.5")) + factor("y0", "null", ("-", "uniform")),
        factor("x1", "null", ("*", "0.5")) + factor("y1", "y0", ("- -", "identity")),
        factor("o", "a y1", ("* * -", "1 0"), ("a1 s2 dark", "0.25"), ("a1 s2 light", "0.75")),
        factor("r", "a x0", ("a0 in", "1"), ("a1 out", "1"), tag="Func"),
        observed,
    )


def read(text):
    return read_pomdpx(text, Path("m.pomdpx"))


@settings(max_examples=100)
@given(seeds)
def test_factors_multiply_out_as_einsum_does(seed):
    rng = np.random.default_rng(seed)
    names = {"a": ["a0", "a1"], "x": ["in", "out"], "y": ["s0", "s1", "s2"], "o": ["dark", "light"]}

    def table(child, parents, tag="CondProb"):
        """Each parent is spread by '-', or has an entry for each of its values."""
        axes = [names[name[0]] for name in parents.split()]
        shape = [len(axis) for axis in axes]
        own = tag == "CondProb"
        values = (
            rng.dirichlet(np.ones(len(names[child[0]])), shape) if own else rng.normal(size=shape)
        )
        entries = [(" ".join("*" * (len(axes) + own)), "0.1")]  # overridden by those below
        for words in product(*(axis if rng.random() < 0.5 else ["-"] for axis in axes)):
            place = [
                slice(None) if w == "-" else a.index(w) for w, a in zip(words, axes, strict=True)
            ]
            numbers = " ".join(map(repr, np.ravel(values[tuple(place)]).tolist()))
            entries.append((" ".join(words) + " -" * own, numbers))
        return values, factor(child, parents or "null", *entries, tag=tag)

    y0, x0 = table("y0", ""), table("x0", "y0")
    y1, x1, o = table("y1", "a y0 x1"), table("x1", "x0 a"), table("o", "y1 a x1")
    now, later = table("r", "x0 a", "Func"), table("r", "y1 o", "Func")
    model = read(document(x0[1] + y0[1], y1[1] + x1[1], o[1], now[1] + later[1], "false"))
    moves = np.einsum("ayXY,xaX->ayxYX", y1[0], x1[0])
    reward = now[0] + np.einsum("ayxYX,YaXo,Yo->yxa", moves, o[0], later[0])
    transition, sensor = dense(model)
    np.testing.assert_allclose(transition, moves.reshape(2, 6, 6))
    np.testing.assert_allclose(sensor, o[0].transpose(1, 0, 2, 3).reshape(2, 6, 2))
    np.testing.assert_allclose(model.reward, reward.reshape(6, 2))
    np.testing.assert_allclose(model.start, (y0[0][:, None] * x0[0]).ravel())


@pytest.mark.parametrize(("observed", "value"), [("true", 2), ("false", 1)])
def test_a_fully_observed_variable_is_seen_at_every_step(observed, value):
    assert Perseus().solve(read(guessing(observed))).value == pytest.approx(value, abs=1e-3)


def test_the_declared_encoding_does_not_hide_the_real_one(tmp_path):
    (tmp_path / "m.POMDPX").write_text(guessing().replace("\n", "\r\n"), "utf-16")
    assert load_model(tmp_path / "m.POMDPX").fingerprint == read(guessing()).fingerprint


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("a0 in<", "a0 inn<", "x0 has no value 'inn'; did you mean 'in'"),
        (">0.5 0.5<", ">0.5<", "has 1 numbers, and needs 2"),
        (">0.25<", ">-0.25<", "negative"),
        (">0.5 0.5<", ">0.5 0.6<", r"p\(x0\) sums to 1.1"),
        (">0.5 0.5<", ">0 0<", r"p\(x0\) sums to 0"),
        ("<Parent>a y1", "<Parent>a y0", "'y0' cannot be a <Parent> here"),
        ('r</Var><Parent>a x0</Parent><Parameter type="TBL', 'r</Var><Parameter type="DD', "TBL"),
        ("<NumValues>3", "<NumValues>1000000000", "limit of 2,000,000"),
        ("<pomdpx ", '<!DOCTYPE p [<!ENTITY a "aa">]><pomdpx ', "entity 'a'; the limit"),
        ("</RewardFunction></pomdpx>\n", "", "the file ends inside the <RewardFunction>"),
    ],
)
def test_a_fault_is_named_with_its_line(old, new, cause):
    text = guessing()
    line = text[: text.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=f"m.pomdpx, line {line}: .*{cause}"):
        read(text.replace(old, new))


@settings(max_examples=500)
@given(st.data())
def test_damage_gives_a_model_or_a_message_with_a_line(data):
    parts = re.split(r'([<>"\s])', guessing())
    words = [i for i, part in enumerate(parts) if len(part) and parts[i - 1] != "<"]
    junk = [*(parts[i] for i in words), "", "-1", "nan", "0", "²", "x0", "y1"]
    parts[data.draw(st.sampled_from(words))] = data.draw(st.sampled_from(junk))
    try:
        model = read("".join(parts))
    except InputError as error:
        assert re.match(r"m.pomdpx, line \d+: ", str(error))  # noqa: PT017
    else:
        assert all(table.sum(axis=2) == pytest.approx(1) for table in dense(model))
