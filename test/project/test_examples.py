"""Each example runs, and finds what is known to be right."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import pomdp_planners as pp

ROOT = Path(__file__).parents[2]


def example(name):
    """Its variables, after it has run."""
    path = ROOT / "examples" / f"{name}.py"
    text = path.read_text("utf-8")
    assert "pomdp_planners." not in text
    assert set(re.findall(r"\bpp\.(\w+)", text)) <= set(pp.__all__)
    assert f"(../examples/{name}.py)" in (ROOT / "docs" / "python.md").read_text("utf-8")
    return SimpleNamespace(**runpy.run_path(str(path), run_name="__main__"))


def test_tiger_listens_twice_and_has_the_published_value():
    ran = example("tiger")
    assert ran.solution.value == pytest.approx(19.37, abs=0.01)
    assert ran.action == "open-right"
    assert ran.run.belief[0] == pytest.approx(0.85**2 / (0.85**2 + 0.15**2))


def test_two_nodes_match_perseus_on_the_crying_baby():
    ran = example("crying_baby")
    # Feed first, and at a cry unless just fed: a chain over (feed, ignore) x (sated, hungry).
    sated, hungry = np.array([0.1, 0, 0.9, 0]), np.array([0, 0.8, 0, 0.2])
    chain = np.array([[0, 0, 1, 0], [0, 0, 1, 0], 0.9 * sated + 0.1 * hungry, hungry])
    known = np.linalg.solve(np.eye(4) - 0.9 * chain, [-5, -15, 0, -10])[:2].mean()
    assert (ran.vectors.value, ran.controller.value) == pytest.approx((known, known), abs=0.01)
    assert ran.simulated.mean == pytest.approx(known, abs=2 * ran.simulated.ci95)


def test_ranging_shots_aim_at_the_mean_of_what_is_left():
    ran = example("ranging_shots")
    known = -np.var([0.2, 0.5, 0.9]) - 0.8 * 2 / 3 * np.var([0.2, 0.5])
    assert known - 0.002 < ran.solution.value <= known
    assert ran.aims == pytest.approx([1.6 / 3, 0.35, 0.5], abs=0.03)


def test_the_chase_goes_where_it_is_told_and_earns_its_value():
    ran = example("chase")
    assert ran.replies == {"north": "north", "south": "south"}
    within_30_steps = ran.solution.value * (1 - 0.9**30)
    assert ran.simulated.mean == pytest.approx(within_30_steps, abs=2 * ran.simulated.ci95)


def test_the_sign_is_guessed_about_as_well_as_by_one_look():
    ran = example("guess_the_sign")
    wrong = 0.1 / np.sqrt(2 * np.pi)  # the chance that one look has the other sign
    assert -1 + 9.5 * (1 - 2 * wrong) - 0.2 < ran.solution.value < -1 + 9.5
    assert (ran.mean, ran.deviation) == pytest.approx((0.6, 0.1), abs=0.03)
    assert ran.run.action() == "plus"


def test_the_detour_to_the_light_pays():
    ran = example("light_and_dark")
    assert (ran.plan.means.max(), ran.plan.means[-1, 0]) == pytest.approx((5, 0), abs=0.1)
    assert ran.detour.mean - ran.detour.ci95 > ran.straight.mean + ran.straight.ci95
