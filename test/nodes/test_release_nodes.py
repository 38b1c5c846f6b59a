"""The released topics, actions and client, and the JSON of every task's `demo`."""

import os
import subprocess
import sys

import pytest
import surface
from ros_helpers import running
from surface import RELEASES, released

from pomdp_planners.resources import find_map

DEMOS = [(line, fields) for each in RELEASES for line, fields in released(each)["demos"].items()]


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_the_nodes_keep_their_topics_and_actions_and_serve_the_clients_examples(release, tmp_path):
    house, person = find_map("house"), {"person": {"start": [4.7, 7.0]}}
    with running(tmp_path, house, (4.7, 7.85, 0.4), sim_base=person) as observer:

        def missing():
            now = surface.ros_graph(observer)
            then = released(release)["graph"]
            return [entry for node in then for entry in then[node] if entry not in now[node]]

        observer.wait_for(lambda: not missing(), 30)
        assert not missing()
        environment = os.environ | {"ROS_DOMAIN_ID": str(observer.stack.domain)}
        for example in sorted(release.glob("examples/*.py")):
            if "ros.client" in example.read_text("utf-8"):
                subprocess.run([sys.executable, example], env=environment, check=True, timeout=300)


@pytest.mark.parametrize(("line", "fields"), DEMOS, ids=[line for line, _ in DEMOS])
def test_a_demo_succeeds_and_its_json_has_its_fields(line, fields, tmp_path, monkeypatch):
    surface.write_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert fields.items() <= surface.json_types(line).items()
    assert {"run.png", "trajectory.csv", "bag"} <= {path.name for path in tmp_path.glob("out/*")}
