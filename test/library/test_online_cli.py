"""The command `evaluate MODEL online`."""

import pytest

import pomdp_planners as pp

TIGER = pp.open_model("tiger")


@pytest.mark.slow
def test_it_samples_the_large_rocksample_well(cli):
    status, answer, _ = cli("evaluate rocksample-11 online --option max_work=20000 --episodes 20")
    assert (status, answer["success_rate"]) == (0, 1)
    assert answer["mean"] + answer["ci95"] > 21.7  # Ye et al.'s result


def test_the_command_takes_leaves_and_reports_its_speed(cli):
    cli("solve tiger --out tiger.npz")
    line = "evaluate tiger online --leaves tiger.npz --bound qmdp --option max_work=10 --horizon 5"
    status, answer, progress = cli(line)
    assert (status, answer["episodes"], answer["steps"]) == (0, 100, 500)
    exact = pp.evaluate(TIGER, pp.load_policy("tiger.npz"), horizon=5, episodes=5000).mean
    assert abs(answer["mean"] - exact) < 2 * answer["ci95"]
    assert min(answer["simulations_per_second"], answer["step_time_p99"]) > 0
    assert "Ctrl-C" in progress


def test_ctrl_c_keeps_the_finished_episodes(cli, monkeypatch):
    def start(self, model, belief=None, *, seed=0):
        if self.statistics.steps == 6:
            raise KeyboardInterrupt
        return original(self, model, belief, seed=seed)

    original = pp.DESPOT.start
    monkeypatch.setattr(pp.DESPOT, "start", start)
    status, answer, _ = cli("evaluate tiger online --option max_work=10 --horizon 2")
    assert (status, answer["episodes"], answer["mean"]) == (0, 3, pytest.approx(-1.95))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("tiger greedy --step-time 1", "--step-time does not apply"),
        ("tiger online --step-time 0", "not between"),
        ("tiger online --step-time 1 --option max_work=5", "only one"),
        ("tiger online --option leaves=x", "use --leaves"),
        ("tiger online --option scenario=5", "scenarios"),
        ("colinear online", "tabular or generative"),
    ],
)
def test_the_command_refuses(cli, line, cause):
    status, answer, _ = cli(f"evaluate {line}")
    assert status == 2
    assert cause in answer["message"]
