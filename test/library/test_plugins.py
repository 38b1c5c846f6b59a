"""Another package adds a solver, a domain and a kind of policy, and a broken one does no harm."""

import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from plugin_packages import EXAMPLE, MACHINE_VALUE, declare, install_example

import pomdp_planners as pp
from pomdp_planners.catalog import DOMAINS, SOLVERS
from pomdp_planners.formats.archive import read_archive, write_archive


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return install_example(tmp_path_factory.mktemp("plugin"))


@pytest.fixture
def example(site, monkeypatch):
    monkeypatch.syspath_prepend(site)
    return __import__("reactive_policies")


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Declares a package. In its entry points, HERE stands for this module."""
    monkeypatch.syspath_prepend(tmp_path)

    def add(name="extra", **groups):
        named = {g: [line.replace("HERE", __name__) for line in ls] for g, ls in groups.items()}
        declare(tmp_path, name, **named)

    return add


class Listening:
    def __init__(self, **saved):
        self.saved = saved

    def start(self, model, belief=None, *, seed=0):
        return pp.Blind().solve(model).policy.start(model)

    def to_dict(self):
        return self.saved

    @classmethod
    def from_dict(cls, saved):
        return cls(**saved)


class Tagged(pp.PolicyGraph):
    def to_dict(self):
        return {"actions": self.actions, "edges": self.edges}

    @classmethod
    def from_dict(cls, saved):
        return cls(**saved)


@dataclass(frozen=True)
class Bare(pp.Solver):
    def improve(self, model, rng):
        yield pp.Solution(Listening(), np.float32(-20), upper_bound=np.inf)


@dataclass(frozen=True, kw_only=True)
class Unreached(pp.Solver):
    makes = Listening
    needed: int
    sizes: tuple = (1, 2)

    def improve(self, model, rng):
        raise AssertionError


def test_the_example_uses_only_public_names():
    text = (EXAMPLE / "reactive_policies.py").read_text("utf-8")
    assert "pomdp_planners." not in text
    assert set(re.findall(r"\bpp\.(\w+)", text)) <= set(pp.__all__)


def test_the_example_is_listed_solved_checked_and_evaluated(example, cli):
    listed = cli("list")[1]
    assert listed["domains"] == [*DOMAINS, "machine"]
    assert (listed["solvers"], listed["policies"]) == ([*SOLVERS, "reactive"], ["reactive"])
    assert listed["options"]["reactive"] == {"tabular": {"max_sweeps": 100, "tolerance": 1e-9}}
    assert cli("check machine")[1]["states"] == 2
    solved = cli("solve machine --solver reactive --option tolerance=0 --out m.npz --plot m.png")[1]
    assert (solved["size"], solved["converged"]) == (3, True)
    assert solved["value"] == pytest.approx(MACHINE_VALUE)
    assert cli("convert m.npz copy.npz --model machine")[1]["value"] == solved["value"]
    assert cli("check copy.npz --model machine")[1]["value"] == solved["value"]
    result = cli("evaluate machine m.npz --episodes 400")[1]
    assert result["mean"] == pytest.approx(MACHINE_VALUE, abs=2 * result["ci95"])
    assert "was solved for another model" in cli("evaluate tiger m.npz")[2]
    assert "no picture of a ReactivePolicy" in cli("plot m.npz")[2]
    assert "did you mean 'machine'" in cli("solve machin")[2]
    assert "did you mean 'reactive'" in cli("solve machine --solver reactiv")[2]
    assert "does not solve this kind" in cli("solve colinear --solver reactive")[2]


def test_plug_ins_and_built_ins_mix_and_the_default_solver_stays(example, cli):
    perseus = cli("solve machine --out p.npz")[1]
    assert perseus["value"] == pytest.approx(MACHINE_VALUE, rel=1e-3)
    assert read_archive(Path("p.npz"))[0]["kind"] == "alpha vectors"
    assert cli("solve tiger --solver reactive")[1]["value"] == pytest.approx(-20)  # only listening


def test_its_file_loads_only_while_the_package_is_installed(example, site, tmp_path):
    model, path = pp.open_model("machine"), tmp_path / "m.npz"
    pp.save_policy(example.HillClimbing().solve(model).policy, path, model)
    policy = pp.load_policy(path, model)
    assert (type(policy), policy.first, policy.actions.tolist()) == (
        example.ReactivePolicy,
        0,
        [0, 1],
    )
    header, arrays = read_archive(path)
    assert (header["kind"], header["fingerprint"]) == ("reactive", model.fingerprint)
    write_archive(tmp_path / "bad.npz", header | {"fields": {}}, arrays)
    with pytest.raises(pp.InputError, match=r"bad.npz: is damaged: .*'reactive'.*'first'"):
        pp.load_policy(tmp_path / "bad.npz")
    sys.path.remove(str(site))
    with pytest.raises(
        pp.InputError, match="kind 'reactive'; install the package reactive-policies"
    ):
        pp.load_policy(path)


def test_built_in_work_never_looks_for_plug_ins(tmp_path):
    program = (
        "import pomdp_planners.plugins as plugins; plugins.installed = None\n"
        "from pomdp_planners.cli.main import main\n"
        "for line in 'solve tiger --solver blind --out t', 'check t', 'evaluate tiger t':\n"
        "    assert not main(line.split())"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("no_such_module:thing", "ModuleNotFoundError"),
        ("HERE:absent", "AttributeError"),
        ("exits:thing", "SystemExit"),
        ("math:pi", "it must be|not callable"),
    ],
)
def test_a_broken_plug_in_is_named_and_harms_nothing(package, cli, caplog, target, cause):
    Path("exits.py").write_text("raise SystemExit(3)")
    package(**{group: [f"bad = {target}"] for group in ("solvers", "domains", "policies")})
    listed = cli("list")[1]
    assert (listed["domains"], listed["solvers"], listed["policies"]) == (
        [*DOMAINS],
        [*SOLVERS],
        [],
    )
    assert len(re.findall(f"'bad'.*from extra.*({cause})", caplog.text)) == 3
    write_archive(Path("bad.npz"), {"kind": "bad", "package": "extra"}, {})
    for line in ("solve bad", "solve tiger --solver bad", "check bad.npz"):
        status, _, error = cli(line)
        assert status == 2
        assert re.search(f"'bad'.*from extra.*({cause})", error)
    assert cli("solve tiger --solver blind --out t.npz")[0] == 0


def test_faulty_declarations_are_named(package, cli, caplog):
    package("one", solvers=["twice = HERE:Bare"], domains=["nothing = builtins:dict"])
    package("two", solvers=["twice = HERE:Bare"])
    package("garbled", solvers=["no target"])
    assert cli("list")[0] == 0
    assert "the entry points of garbled cannot be read" in caplog.text
    assert "from one and two) failed: two packages" in cli("solve tiger --solver twice")[2]
    assert "from one) failed: a dict is not a model" in cli("solve nothing")[2]


def test_no_plug_in_takes_a_built_in_name(package, cli, caplog):
    package(
        solvers=["perseus = HERE:Bare"],
        domains=["tiger = builtins:dict", "house = builtins:dict"],
        policies=["graph = HERE:Listening", "search = HERE:Listening"],
    )
    assert cli("list")[1]["policies"] == []
    assert caplog.text.count("is ignored, because its name is built in") == 5
    assert cli("solve tiger --solver perseus")[1]["value"] == pytest.approx(19.37, abs=0.01)
    assert cli("check house")[1]["kind"] == "map"
    with pytest.raises(pp.InputError, match="a Listening cannot be stored"):
        pp.save_policy(Listening(), "p.npz")


def test_a_policy_that_cannot_be_stored_is_refused_before_solving(package, cli):
    package(solvers=["bare = HERE:Bare", "unreached = HERE:Unreached"])
    assert cli("list")[1]["options"]["unreached"]["mixture"] == {"needed": None, "sizes": None}
    solved = cli("solve tiger --solver bare --plot bare.png")[1]
    assert (solved["value"], solved["upper_bound"], solved["size"]) == (-20, None, None)
    assert "must name that class as `makes`" in cli("solve tiger --solver bare --out p.npz")[2]
    error = cli("solve tiger --solver unreached --option needed=1 --out p.npz")[2]
    assert "a Listening cannot be stored: no entry point in pomdp_planners.policies" in error


def test_a_file_holds_arrays_and_json_and_nothing_else(package, cli):
    package(policies=["listening = HERE:Listening", "tagged = HERE:Tagged"])
    saved = {"header": np.eye(2), "file": np.array(["a"]), "kind": [np.int8(1), {"b": None}]}
    pp.save_policy(Listening(**saved), "p.npz")
    np.testing.assert_equal(pp.load_policy("p.npz").saved, saved)
    assert cli("check p.npz --model tiger")[1].items() >= {"size": None, "value": None}.items()
    for value in (np.array([print]), print, float("nan"), [np.eye(2)]):
        with pytest.raises(pp.InputError, match=r"'listening'.*its 'odd' must be an array"):
            pp.save_policy(Listening(odd=value), "odd.npz")
    assert not Path("odd.npz").exists()
    pp.save_policy(Tagged([0], [[0, 0]]), "tagged.npz")
    assert type(pp.load_policy("tagged.npz")) is Tagged
