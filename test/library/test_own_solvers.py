"""A user's subclass of `Solver`, and its options."""

import re
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import pytest

import pomdp_planners as pp
from pomdp_planners.options import parse_options

TIGER = pp.open_model("tiger")
LISTENING = pp.PolicyGraph([0], [[0, 0]])


@dataclass(frozen=True, kw_only=True)
class Counting(pp.Solver):
    """Its value is the number of its steps, plus a draw below 1."""

    takes = pp.TabularModel
    steps: int = pp.option(0, "Work limit; 0 is none", high=100)
    label: str = pp.option("a", "Any text")
    enough: float = 1e9
    notes: list = field(default_factory=list)

    def improve(self, model, rng):
        for step in range(1, self.steps + 1) if self.steps else count(1):
            yield pp.Solution(LISTENING, step + rng.random(), converged=step >= self.enough)


def test_it_ends_at_convergence_a_work_limit_a_time_limit_or_a_cancel():
    reports = []
    solutions = [
        Counting(enough=4).solve(TIGER),
        Counting(steps=3).solve(TIGER),
        Counting().solve(TIGER, progress=reports.append, cancel=lambda: len(reports) == 2),
        Counting().solve(TIGER, time_limit=0),
    ]
    assert [int(each.value) for each in solutions] == [4, 3, 2, 1]
    assert [each.converged for each in solutions] == [True, False, False, False]
    reasons = ["converged", "work_limit", "canceled", "time_limit"]
    assert [each.stopped for each in solutions] == reasons
    assert all(each.seconds > 0 for each in solutions)
    assert [(each.done, int(each.value), each.size) for each in reports] == [(1, 1, 1), (2, 2, 1)]


def test_it_ends_when_its_bounds_are_within_the_precision():
    class Halving(pp.Solver):
        def improve(self, model, rng):
            for step in count():
                yield pp.Solution(LISTENING, -(0.5**step), upper_bound=0.5**step)

    solution = Halving().solve(TIGER, precision=0.3)
    assert (solution.value, solution.converged, solution.stopped) == (-0.125, True, "precision")


def test_a_precision_that_it_cannot_use_is_not_passed_over(caplog):
    assert Counting(steps=2).solve(TIGER, precision=1).stopped == "work_limit"
    assert "precision had no effect" in caplog.text
    for wrong in (-1, float("nan"), "0.1"):
        with pytest.raises(pp.InputError, match="precision must be a number from 0 up"):
            Counting().solve(TIGER, precision=wrong)


def test_one_seed_gives_one_result():
    first, again, other = (Counting(steps=2).solve(TIGER, seed=seed).value for seed in (1, 1, 2))
    assert first == again != other


def test_it_refuses_a_model_that_it_does_not_take():
    with pytest.raises(pp.InputError, match="Counting solves a TabularModel, not a MixtureModel"):
        Counting().solve(pp.open_model("colinear"))


@pytest.mark.parametrize(
    ("improve", "cause"),
    [
        (pp.Solver.improve, "does not define improve"),
        (lambda *_: iter([]), "must yield at least one Solution"),
        (lambda *_: pp.Solution(LISTENING), "must yield at least one Solution"),
        (lambda *_: iter([LISTENING]), "must yield a Solution, not a PolicyGraph"),
        (lambda *_: iter([pp.Solution("listen")]), "makes a Controller, but yielded a str"),
    ],
)
def test_a_faulty_improve_is_named(improve, cause):
    solver = type("Faulty", (pp.Solver,), {"improve": improve, "makes": pp.Controller})()
    with pytest.raises(pp.InputError, match=f"Faulty.* {cause}"):
        solver.solve(TIGER)


def test_a_subclass_that_overrides_solve_or_its_private_half_still_works():
    @dataclass(frozen=True)
    class Private(pp.Solver):
        takes = (pp.TabularModel,)

        def _solve(self, model, seed, watch, progress):
            return pp.Solution(LISTENING, -20, watch.seconds, not watch.expired())

    @dataclass(frozen=True, kw_only=True)
    class Public(pp.Blind):
        discount: float = 0.5

        def solve(self, model, **more):
            return super().solve(pp.with_discount(model, self.discount), **more)

    assert Private().solve(TIGER).converged
    assert Public().solve(TIGER).value == pytest.approx(-2)


def test_declared_options_are_checked_and_plain_ones_are_not():
    assert Counting(enough="anything").enough == "anything"
    for wrong, cause in (({"steps": 101}, "between 0 and 100"), ({"label": 1}, "must be text")):
        with pytest.raises(pp.InputError, match=cause):
            Counting(**wrong)
    with pytest.raises(TypeError, match="default is a bool, int, float or str"):
        pp.option(None, "Nothing")


def test_both_sorts_are_set_from_text():
    solver = parse_options(Counting, ["steps=1e1", "label=12", "enough=2.5"])
    assert solver == Counting(steps=10, label="12", enough=2.5)


def test_options_without_the_dataclass_decorator_are_refused():
    class Forgetful(pp.Solver):
        steps: int = pp.option(1, "Work limit")

    with pytest.raises(pp.InputError, match="Forgetful has options, so needs @dataclass"):
        Forgetful()


def test_the_manuals_policy_and_solver_run(capsys):
    text = (Path(__file__).parents[2] / "docs" / "extending.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {"__name__": __name__})
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(-20)  # two nodes only listen
