"""POMDPX that release 1 and APPL read differently keeps its model, and takes the policies of both.

The files `capital_true_release.*` were written by that release, and the other by SARSOP.
"""

import re
from pathlib import Path

import pytest

from pomdp_planners import evaluate, load_model, load_policy, save_policy, with_discount
from pomdp_planners.formats.pomdpx import read_pomdpx

CASES = Path(__file__).parents[1] / "data" / "cases"
MODEL, SARSOPS = CASES / "capital_true.pomdpx", CASES / "capital_true_sarsop.policy"
FINGERPRINT, RELEASED_VALUE = "811c25f50bfce1e120ecee0129dad11f", 2.30507  # as the release gave
SARSOPS_VALUE = 2.03831  # its lower bound
CAUSE = 'APPL takes only fullyObs="true" as observed'


def changed(*replacements):
    text = MODEL.read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return read_pomdpx(text, Path("m.pomdpx"))


@pytest.mark.parametrize("word", ["true", "True", "TRUE", "1", " true"])
def test_every_spelling_of_true_gives_the_released_model(caplog, word):
    model = changed(("'True'", f"'{word}'"))
    assert (model.fingerprint, model.visible.tolist()) == (FINGERPRINT, [0, 0, 1, 1, 2, 2])
    assert ("APPL takes only" in caplog.text) == (word != "true")


@pytest.mark.parametrize("word", ["false", "False", "0", "yes"])
def test_any_other_word_is_hidden(caplog, word):
    assert changed(("'True'", f"'{word}'")).visible is None
    assert ("neither true nor false" in caplog.text) == (word == "yes")


@pytest.mark.parametrize("suffix", [".npz", ".policy"])
def test_the_releases_policy_earns_its_value(caplog, suffix):
    policy = load_policy(CASES / f"capital_true_release{suffix}", model := load_model(MODEL))
    assert policy.start_value(model) == pytest.approx(RELEASED_VALUE, abs=1e-5)
    result = evaluate(model, policy, episodes=4000)
    assert result.mean == pytest.approx(RELEASED_VALUE, abs=2 * result.ci95)
    assert CAUSE not in caplog.text


def test_sarsops_policy_earns_its_value(caplog):
    policy = load_policy(SARSOPS, model := load_model(MODEL))
    assert CAUSE in caplog.text
    assert policy.start_value(model) == pytest.approx(SARSOPS_VALUE, abs=1e-4)
    seeing = evaluate(model, policy, episodes=4000)
    assert SARSOPS_VALUE < seeing.mean < RELEASED_VALUE + 2 * seeing.ci95
    # The same order of states with x hidden, which is the problem that SARSOP solved.
    y, x = re.findall("<StateVar.*?</StateVar>", MODEL.read_text())
    blind = evaluate(changed((y + x, x + y), ("'True'", "'false'")), policy, episodes=4000)
    assert blind.mean == pytest.approx(SARSOPS_VALUE, abs=2 * blind.ci95)
    assert (load_policy(SARSOPS, with_discount(model, 0.6)).vectors == policy.vectors).all()


def test_the_commands_reorder_sarsops_policy_once(cli):
    assert cli(f"evaluate {MODEL} {SARSOPS} --episodes 2000")[1]["mean"] > SARSOPS_VALUE
    for out in ("p.npz", "p.alpha", "p.policy"):
        for line in (f"convert {SARSOPS} {out}", f"check {out}", f"check {SARSOPS}"):
            value = cli(f"{line} --model {MODEL}")[1]["value"]
            assert value == pytest.approx(SARSOPS_VALUE, abs=1e-4)


def test_appls_format_is_written_as_the_release_did_with_a_warning(caplog, tmp_path):
    policy = load_policy(CASES / "capital_true_release.npz", model := load_model(MODEL))
    save_policy(policy, out := tmp_path / "p.policy", model)
    assert out.read_text() == (CASES / "capital_true_release.policy").read_text()
    assert 'To use this policy in APPL, write "true"' in caplog.text


@pytest.mark.parametrize(
    ("source", "parts", "first"),
    [
        ("m.pomdpx", 1, [0, 3, 1, 4, 2, 5]),
        ("m.pomdpx", 3, [0, 1]),  # solved after the spelling was mended
        ("converted.pomdp", 1, [0, 1, 2, 3, 4, 5]),
        ("", 1, [0, 1, 2, 3, 4, 5]),
    ],
)
def test_only_a_policy_for_appls_reading_is_reordered(tmp_path, source, parts, first):
    entries = " ".join(map(str, range(6 // parts)))
    (path := tmp_path / "p.policy").write_text(
        f'<Policy model="{source}"><AlphaVector vectorLength="{6 // parts}" numObsValue="{parts}">'
        f'<Vector action="0" obsValue="0">{entries}</Vector></AlphaVector></Policy>'
    )
    assert load_policy(path, load_model(MODEL)).vectors[0, : len(first)].tolist() == first


def test_a_policy_in_parts_is_reordered(tmp_path):
    y, x = re.findall("<StateVar.*?</StateVar>", MODEL.read_text())
    model = changed((y + x, x + y), ("'false'", "'true'"))  # APPL observes y alone
    (path := tmp_path / "p.policy").write_text(
        '<Policy model="m.pomdpx"><AlphaVector vectorLength="3" numObsValue="2">'
        '<Vector action="0" obsValue="0">1 2 3</Vector>'
        '<Vector action="1" obsValue="1">4 5 6</Vector></AlphaVector></Policy>'
    )
    policy = load_policy(path, model)
    certain = [[float(state == other) for other in range(6)] for state in range(6)]
    assert [policy.value(belief) for belief in certain] == [1, 4, 2, 5, 3, 6]
    assert [policy.action(belief) for belief in certain] == [0, 1] * 3


@pytest.mark.parametrize("names", ["left right", "a1 a0", "left right up", "same same", ""])
def test_a_count_beside_names_gives_the_released_model(caplog, names):
    model = changed(("</ActionVar>", f"<ValueEnum>{names}</ValueEnum></ActionVar>"))
    assert (model.fingerprint, list(model.action_names)) == (FINGERPRINT, ["a0", "a1"])
    assert "the <NumValues> counts" in caplog.text


@pytest.mark.parametrize("count", [2, 3])
def test_the_names_count_if_the_tables_need_them(caplog, count):
    both = f"<NumValues>{count}</NumValues><ValueEnum>left right</ValueEnum></ActionVar>"
    rewards = "left - -</Instance><ValueTable>1 0 0 0 3 0</ValueTable></Entry><Entry><Instance>"
    model = changed(
        ("<NumValues>2</NumValues></ActionVar>", both),
        ("- - -</Instance><ValueTable>1 0 0 0 3 0 ", f"{rewards}a1 - -</Instance><ValueTable>"),
    )
    assert (model.fingerprint, list(model.action_names)) == (FINGERPRINT, ["left", "right"])
    assert "the <ValueEnum> counts" in caplog.text
