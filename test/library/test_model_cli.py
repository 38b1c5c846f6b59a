import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image
from small_models import TIGER, exact_tiger_value, search

from pomdp_planners import load_policy, open_model, with_discount
from pomdp_planners.catalog import DOMAINS
from pomdp_planners.policies.kinds import kind_of_model


def test_a_model_is_checked_solved_evaluated_and_converted(cli):
    assert {"states": 2, "actions": 3, "observations": 2}.items() <= cli("check tiger.pomdp")[
        1
    ].items()
    solved = cli("solve tiger.pomdp --out t.npz")[1]
    assert solved["value"] == pytest.approx(exact_tiger_value(), rel=1e-3)
    assert solved["upper_bound"] > solved["value"]
    assert cli("convert tiger copy.pomdp.gz")[0] == 0
    for name in ("t.alpha", "t.pg", "t.policy"):
        assert cli(f"convert t.npz {name} --model copy.pomdp.gz")[0] == 0
        assert cli(f"check {name} --model tiger")[1]["value"] == pytest.approx(
            solved["value"], 1e-3
        )
        result = cli(f"evaluate tiger.pomdp {name} --episodes 3000")[1]
        assert result["mean"] == pytest.approx(solved["value"], abs=2 * result["ci95"])


def test_the_baselines_and_stop_states(cli):
    assert cli("evaluate tiger blind --horizon 2")[1]["mean"] == pytest.approx(-1.95)
    assert cli("evaluate tiger greedy --stop 0-1")[1] == {
        "mean": 0,
        "ci95": 0,
        "success_rate": 1,
        "episodes": 1000,
        "horizon": 180,
    }
    half = cli("evaluate tiger qmdp --stop tiger-left --horizon 1")[1]["success_rate"]
    assert half == pytest.approx(0.5, abs=0.06)
    assert cli("solve tiger --solver qmdp")[1]["upper_bound"] == pytest.approx(189)
    assert cli("evaluate ctrc greedy --episodes 200")[1]["success_rate"] > 0


def test_a_file_with_no_discount_needs_a_horizon_or_a_discount(cli):
    Path("endless.pomdp").write_text(TIGER.replace("discount: 0.95", ""))
    status, _, error = cli("solve endless.pomdp")
    assert status == 2
    assert re.search("endless.pomdp: .*--horizon.*--discount", error)
    model = with_discount(open_model("tiger"), 1)
    for flag, exact in (
        ("--horizon 5", search(model, model.start, 5)),
        ("--discount 0.95", exact_tiger_value()),
    ):
        assert cli(f"solve endless.pomdp {flag} --out p.npz")[1]["value"] == pytest.approx(
            exact, 1e-3
        )
        result = cli("evaluate endless.pomdp p.npz --episodes 4000")[1]
        assert result["mean"] == pytest.approx(exact, abs=2 * result["ci95"])


@pytest.mark.slow
def test_everything_can_be_drawn(cli):
    cli("solve tiger --out t.npz --plot bounds.png")
    cli("solve tiger --out t.pg")
    cli("solve tag --option max_stages=9 --out tag.npz")
    cli("solve ctrc --option max_stages=2 --out ctrc.npz")
    files = [
        "t.npz --model tiger",
        "t.pg",
        "tag.npz --model tag",
        "ctrc.npz",
        "tiger.pomdp",
        "ctrc",
    ]
    pictures = [cli(f"plot {file} --out {n}.png")[1]["out"] for n, file in enumerate(files)]
    for picture in ["bounds.png", *pictures]:
        assert len(Image.open(picture).getcolors(10**6)) > 20


WORK = {  # each kind of model's work limit, and enough of it to beat 1
    "generative": ("max_descents", 24),
    "mixture": ("beliefs=200 --option components=100 --option max_stages", 8),
    "differentiable": ("max_iterations", 8),
}


def test_the_domains_are_listed(cli):
    assert cli("list")[1]["domains"] == list(DOMAINS)
    assert {"tiger", "tag", "rocksample", "continuous-navigation", "ctrc"} <= set(DOMAINS)


@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.slow
def test_every_listed_domain_can_be_solved(cli, name):
    if kind_of_model(open_model(name)) == "partitioned":
        # One descent already crosses a room, so more gain less than the value's sampling error.
        # The goal gives 1000 and a failure -1000: this much needs it reached nearly always.
        few = "--option particles=16 --option trials=10 --option attempts=1 --option max_descents=4"
        assert cli(f"solve {name} {few}")[1]["value"] > 400
        return
    if name.startswith("rocksample-"):  # too large to solve offline; leaving at once earns under 6
        search = f"evaluate {name} online --option max_work=20000 --episodes 10"
        assert cli(search)[1]["mean"] > 12
        return
    work, more = WORK.get(kind_of_model(open_model(name)), ("max_stages", 8))
    first, later = (cli(f"solve {name} --option {work}={n}")[1]["value"] for n in (1, more))
    assert later > first


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve tigre", "did you mean 'tiger'"),
        ("solve tiger --solver persues", "did you mean 'perseus'"),
        ("solve tiger --solver subtasks", "does not solve this kind"),
        ("solve tiger --option belief=3", "did you mean 'beliefs'"),
        ("solve tiger --option plain=2", "plain must be true or false"),
        ("solve tiger --goal 1 1", "--goal does not apply"),
        ("solve tiger --horizon 99999999", "limit"),
        ("solve tiger.pomdp --out tiger.pomdp", "a policy's file ends in"),
        ("solve tiger --out tiger.pomdp/p.npz", "cannot be written"),
        ("solve ctrc --out p.alpha", "use .npz"),
        ("solve map.yaml --horizon 3", "--horizon does not apply"),
        ("evaluate map.yaml greedy", "is a map"),
        ("evaluate tiger nothing.npz", "nothing.npz: cannot be read"),
        ("evaluate tiger greedy --stop 2", "state 2 is not among"),
        ("convert tiger t.pomdpx", "can be written as .pomdp"),
        ("convert tiger.pomdp tiger.pomdp", "choose another name"),
    ],
)
def test_bad_input_gives_status_2_and_one_message(cli, line, cause):
    status, _, error = cli(line)
    assert (status, error.count("\n")) == (2, 1)
    assert cause in error
    assert Path("tiger.pomdp").read_text() == TIGER


def test_ctrl_c_keeps_the_best_policy(tmp_path):
    words = ["solve", "rocksample", "--time", "600", "--json", "--out", tmp_path / "p.npz"]
    with subprocess.Popen(
        [sys.executable, "-m", "pomdp_planners", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as solve:
        assert solve.stderr.readline().startswith("solving")
        solve.send_signal(signal.SIGINT)
        answer = json.loads(solve.communicate()[0])
    assert (solve.returncode, answer["interrupted"]) == (0, True)
    assert load_policy(tmp_path / "p.npz").start_value(open_model("rocksample")) == answer["value"]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_manuals_programs_run(page, tmp_path):
    text = (Path(__file__).parents[2] / page).read_text("utf-8")
    program = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert "19.37" in printed


def test_a_controller_is_solved_refined_evaluated_and_drawn(cli):
    ring = cli("solve walking --solver circulant --nodes 4 --out ring.npz --plot climb.png")[1]
    free = cli("solve walking --initial ring.npz --out free.npz")[1]
    assert (ring["size"], ring["parameters"], free["parameters"]) == (4, 13, 40)
    assert ring["value"] <= free["value"] <= free["upper_bound"]
    assert cli("check free.npz --model walking")[1]["value"] == pytest.approx(free["value"])
    result = cli("evaluate walking ring.npz")[1]
    assert result["mean"] == pytest.approx(ring["value"], abs=2 * result["ci95"])
    for picture in ("climb.png", cli("plot ring.npz --model walking")[1]["out"]):
        assert len(Image.open(picture).getcolors(10**6)) > 20
