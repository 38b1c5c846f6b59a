"""What pomdp-solve and APPL read opens here, under any name. Values are SARSOP's, or by hand."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from small_models import TIGER, assert_same

from pomdp_planners import (
    AlphaVectorPolicy,
    InputError,
    Perseus,
    evaluate,
    load_model,
    load_policy,
    open_model,
    save_policy,
    with_discount,
)
from pomdp_planners.domains.tiger import tiger
from pomdp_planners.formats.cassandra.reader import read_pomdp
from pomdp_planners.formats.kinds import kind_of
from pomdp_planners.formats.pomdpx import read_pomdpx

CASES = Path(__file__).parents[1] / "data" / "cases"
PLAIN = (CASES / "capital_keywords.pomdpx").read_text()


def pomdpx(old="", new=""):
    assert old in PLAIN
    return read_pomdpx(PLAIN.replace(old, new), Path("m.pomdpx"))


def pomdp(text):
    return read_pomdp(text, Path("m.pomdp"))


@pytest.mark.parametrize(
    ("name", "value", "warning"),
    [
        ("colon_before_probability.pomdp", 2, ""),
        ("terminal_state_reward.pomdpx", 1.5, "an endless horizon never pays that reward"),
        ("capital_keywords.pomdpx", 1.3275, ""),
        ("start_names_current.pomdpx", 1.3275, ""),
    ],
)
def test_a_file_has_the_value_that_its_own_solver_gives(caplog, name, value, warning):
    solution = Perseus().solve(load_model(CASES / name), time_limit=20, precision=1e-3)
    assert solution.value == pytest.approx(value, abs=2e-3)
    assert len(caplog.records) == bool(warning)
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        (".8 .2 .2 .8", ".8, .2, .2, .8", "line 9: '.8,' is read as .8"),
        (">1 0 0 1<", ">1.0f 0 0 1<", "'1.0f' is read as 1.0"),
        ("0.5</Discount>", "0.5;</Discount>", "'0.5;' is read as 0.5"),
        ("<NumValues>2<", "<NumValues>2.0<", ""),
        (">Identity<", ">1 -1e-17 0 1<", ""),
        (">Identity<", ">1 0 0 0<", "sums to 0, not 1; in every such row the variable keeps"),
        (".8 .2 .2 .8", "8 2 .2 .8", "line 9: p(o | a=a0, y1=s0) sums to 10, not 1"),
        (".8 .2 .2 .8", ".80008 .20002 .2 .8", "sums to 1.0001"),
        ("<Discount>", "<Descripton/><Discount>", "did you mean <Description>?"),
        ("<Parameter ", "<Note>a</Note><Parameter ", "unknown element <Note> is ignored"),
        ("<Variable>", "<Discount>0.9</Discount><Variable>", "a second <Discount>"),
        ("</ActionVar>", "<ValueEnum>left right</ValueEnum></ActionVar>", "<NumValues> counts"),
        ("'TBL'", "'table'", ""),
        ("Func>", "CondProb>", ""),
        ("Entry>", "entry>", ""),
        ("'TBL'", "TBL", "line 5: not valid XML"),
        ("'y0' vname", "'y0'vname", "not valid XML"),
        ("id='t'", "id='a<b'", "not valid XML"),
        ("<Discount>", "<Description>R&D&nbsp;\x0c</Description><Discount>", "not valid XML"),
        ("<Discount>", "<!-- a -- b ---><Discount>", "not valid XML"),
        ("<?xml version='1.0'?>", "<?xml?>", "not valid XML"),
        ("</pomdpx>", "</pomdpx> the end <more>", "not valid XML"),
    ],
)
def test_pomdpx_that_appl_reads_is_the_plain_model(caplog, old, new, warning):
    assert_same(pomdpx(old, new), pomdpx())
    assert len(caplog.records) == bool(warning)
    assert warning in caplog.text


def test_an_observations_row_of_zeros_is_uniform(caplog):
    sensor = pomdpx(".8 .2 .2 .8", "0 0 1 3").observation[0]
    assert sensor.toarray().tolist() == [[0.5, 0.5], [0.25, 0.75]]
    assert "taken as uniform" in caplog.text


def test_observations_of_a_fully_observed_state_get_appls_warning(caplog):
    assert Perseus().solve(pomdpx("'false'", "'true'")).value == pytest.approx(2, abs=1e-3)
    assert "the observations tell nothing" in caplog.text


@pytest.mark.parametrize("word", ["0,8", "4/5", "80%", "high", "nan", "1e999f"])
def test_a_number_that_appl_would_misread_is_refused(word):
    with pytest.raises(InputError, match=f"line 9: expected a number, not '{word}'"):
        pomdpx(">.8 .2", f">{word} .2")


def test_a_fault_after_lenient_xml_has_its_own_line():
    with pytest.raises(InputError, match="line 13: not valid XML: mismatched tag"):
        read_pomdpx(
            PLAIN.replace("<Discount>", "<!-- --\n --><Discount>").replace("</Rew", "</rew"),
            Path("m"),
        )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("* -1\n", "* : -1\n"),
        ("O: * uniform", "O: * : * : * : 0.5"),
        ("O: * uniform", "O: * : * : uniform"),
        ("T: listen\n", "T: listen :\n"),
        ("* -1\n", "* - 1\n"),
        ("* 10\n", "*+10\n"),
        (": * : * -1\n", ":*-1-1\n"),
        ("0.85\nR", "0.85R"),
        ("discount: 0.95", "discount: 0.5 values: cost discount: 0.95"),
    ],
)
def test_pomdp_in_other_spellings_is_the_plain_model(old, new):
    assert old in TIGER
    assert_same(pomdp(TIGER.replace(old, new)), tiger())


def test_a_fault_after_words_without_spaces_has_its_own_line():
    with pytest.raises(InputError, match="line 19: unknown action 'open-lfet'"):
        pomdp(TIGER.replace("* -1\n", "*-1\n").replace("R: open-left : *", "R: open-lfet : *"))


@pytest.mark.parametrize("reward", ["R: stay : b : * 1", "R: stay : b 0 1", "R: stay 0 0 0 1"])
def test_a_file_without_observations_is_an_mdp(caplog, reward):
    head = "discount: 0.5 states: a b actions: stay toss start: a T: stay identity T: toss uniform "
    # In b, staying earns 2. In a, tossing earns v = (v + 2) / 4.
    assert Perseus().solve(pomdp(head + reward)).value == pytest.approx(2 / 3, abs=1e-3)
    assert "it is an MDP" in caplog.text
    with pytest.raises(InputError, match="observations must be declared"):
        pomdp(head + "O: * uniform")


@pytest.mark.parametrize("name", ["plain", "x.out", "x.yaml", "x.png", "x.pg", "x.pomdp", "x.npz"])
def test_a_file_is_told_by_its_content(tmp_path, name):
    path, model = tmp_path / name, tiger()
    policy = AlphaVectorPolicy([[-20.0, -20.0]], [0])  # always listen
    for suffix in (".npz", ".alpha", ".pg", ".policy"):
        save_policy(policy, written := tmp_path / f"written{suffix}", model)
        contents = [written.read_bytes()]
        if suffix != ".npz":
            contents.append(gzip.compress(written.read_text().encode("utf-16")))
        for content in contents:
            path.write_bytes(content)
            assert kind_of(path) == "policy"
            assert load_policy(path).start_value(model) == pytest.approx(-20)
    with pytest.raises(InputError, match="is a policy, where a model is needed"):
        load_model(path)
    for text, same in (("# notes\n" * 2000 + TIGER, model), (" " * 5000 + PLAIN, pomdpx())):
        path.write_text(text)
        assert_same(open_model(str(path)), same)
        with pytest.raises(InputError, match="is a model, where a policy is needed"):
            load_policy(path)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("actions: [dock]\nstates: [idle]\nimage: map.pgm\n", "map"),
        ("actions:\n  ros__parameters:\n    joint_states: joints\n", "parameter file"),
    ],
)
def test_yaml_with_a_models_keys_is_no_model(tmp_path, text, kind):
    (path := tmp_path / "file.yaml").write_text(text)
    assert kind_of(path) == kind


def test_sarsops_policy_earns_its_value_under_another_name():
    model = load_model(CASES / "two_states.pomdpx")
    result = evaluate(model, load_policy(CASES / "two_states_policy.out", model), episodes=2000)
    assert result.mean == pytest.approx(1.5, abs=2 * result.ci95)


def test_an_unconverged_graph_points_to_the_vectors(caplog, tmp_path):
    for model in (tiger(), with_discount(tiger(), 1)):
        caplog.clear()
        load_policy(CASES / "tiger_horizon_2.pg", model)
        assert "use the .alpha file" in caplog.text
    (tmp_path / "shrunk.pg").write_text("0 0  1 2\n1 1  0 0\n")
    with pytest.raises(InputError, match=r"line 1: expected a node below 2.*use the \.alpha"):
        load_policy(tmp_path / "shrunk.pg")


def test_the_optimal_graph_gets_no_warning(caplog, tmp_path):
    (tmp_path / "g.pg").write_text("0 0 1 2\n1 0 3 0\n2 0 0 4\n3 2 0 0\n4 1 0 0\n")
    graph = load_policy(tmp_path / "g.pg", model := tiger())
    assert graph.start_value(model) == pytest.approx(19.371, abs=1e-3)
    assert not caplog.records


def test_pomdp_solves_converged_graphs_get_no_warning(caplog, data):
    paths = sorted((data / "policies").glob("*.pg"))
    for path in paths:
        model = load_model(data / "models" / f"{path.stem}.pomdp")
        assert np.isfinite(load_policy(path, model).start_value(model))
    assert paths
    assert not caplog.records
