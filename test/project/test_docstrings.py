"""`help` explains every public name, and the solvers' examples run."""

import doctest
import inspect
import pydoc
import subprocess
import sys
from dataclasses import dataclass, fields
from functools import cached_property
from typing import ClassVar

import pytest

import pomdp_planners as pp
from pomdp_planners.options import option

PUBLIC = {name: getattr(pp, name) for name in pp.__all__}
CLASSES = {name: kind for name, kind in PUBLIC.items() if inspect.isclass(kind)}
SOLVERS = [name for name, kind in CLASSES.items() if pp.Solver in kind.__mro__[1:]]
MEMBERS = (property, cached_property, classmethod, staticmethod, type(lambda: 0))


def written(thing):
    """Return a docstring without what is generated: a dataclass's signature, a solver's options."""
    text = (thing.__doc__ or "").partition("Options:")[0].strip()
    return "" if text.startswith(f"{getattr(thing, '__name__', '')}(") else text


def undocumented_members(kind):
    """Return the public methods and properties that have no docstring, not even a parent's."""
    ours = [vars(each) for each in kind.__mro__ if each.__module__.startswith("pomdp_planners")]
    members = [(name, member) for each in ours for name, member in each.items()]
    members = [(name, member) for name, member in members if isinstance(member, MEMBERS)]
    public = {name for name, _ in members if not name.startswith("_")}
    return sorted(public - {name for name, member in members if written(member)})


def test_every_public_name_has_a_docstring():
    assert [name for name, thing in PUBLIC.items() if not written(thing)] == []


def test_every_public_method_and_property_has_a_docstring():
    missing = {name: undocumented_members(kind) for name, kind in CLASSES.items()}
    assert {name: members for name, members in missing.items() if members} == {}


@pytest.mark.parametrize("name", SOLVERS)
def test_a_solver_has_an_example_that_runs(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted
    assert not failed


def test_help_on_perseus_gives_the_idea_the_guarantee_the_options_and_an_example():
    text = pydoc.plaintext.docclass(pp.Perseus).partition("Method resolution order")[0]
    for part in ("Spaan and Vlassis 2005", "The idea", "The guarantee", "lower bound", ">>> "):
        assert part in text
    for each in fields(pp.Perseus):
        assert f"{each.name}={each.default!r}: {each.metadata['meaning']}" in text


def test_a_users_solver_lists_inherited_options_and_plain_fields():
    @dataclass(frozen=True, kw_only=True)
    class Mine(pp.QMDP):
        """This is mine."""

        version: ClassVar[int] = 1
        depth: int = option(3, "Steps to look ahead")
        label: str = "a"
        required: int

    assert Mine.__doc__.splitlines() == [
        "This is mine.",
        "",
        "Options:",
        pp.QMDP.__doc__.splitlines()[-1],
        "    depth=3: Steps to look ahead",
        "    label='a'",
        "    required",
    ]


def test_the_options_are_listed_when_python_drops_docstrings():
    code = "import pomdp_planners as pp; print(pp.QMDP.__doc__)"
    printed = subprocess.check_output([sys.executable, "-B", "-OO", "-c", code], text=True)
    assert printed.startswith("Options:\n    tolerance=1e-07: ")
