"""What the launch files, `check` and `--params` make of namespaces, topics and empty files."""

import pytest

from pomdp_planners.errors import InputError
from pomdp_planners.ros.launch_arguments import replay_nodes, stack_nodes
from pomdp_planners.ros.parameter_files import warn_of_skipped_sections
from pomdp_planners.ros.parameter_values import checked

ARGUMENTS = dict.fromkeys(["map", "rooms", "sensors", "start", "scenario", "namespace"], "")
ARGUMENTS |= dict.fromkeys(
    ["scan_topic", "odom_topic", "cmd_vel_topic", "map_topic", "keepout"], ""
)
SIMULATED = {"simulated": True, "map": "house", "start": "1 1 0"}


def section(pattern, values):
    return f"'{pattern}': {{ros__parameters: {{{values}}}}}\n"


@pytest.fixture
def launch(tmp_path):
    def nodes(text, simulated=False, **arguments):
        (path := tmp_path / "robot.yaml").write_text(text)
        given = ARGUMENTS | {"params_file": str(path), "use_sim_time": "false"} | arguments
        if "bag" in given:
            return replay_nodes(given | {"rate": "1", "loop": "false"})
        return stack_nodes(given, simulated=simulated)

    return nodes


def of_all(nodes, name):
    return {node: given[name] for node, given in nodes.items() if given.get(name)}


@pytest.mark.parametrize(
    ("pushed", "own", "pattern", "applies"),
    [
        ("/robot1", "", "/robot1/**", True),
        ("/robot1", "", "robot1/*", True),
        ("/", "robot1", "/robot1/**", True),
        ("/fleet", "robot1", "/fleet/robot1/**", True),
        ("/fleet", "robot1", "/**/robot1/executor", True),
        ("/fleet", "/robot1", "/robot1/**", True),
        ("/fleet", "robot1", "/robot1/**", False),
        ("/fleet", "/robot1", "/fleet/**", False),
        ("/robot10", "", "/robot1/**", False),
        ("/robot1", "", "/robot*/**", False),
        ("/robot1", "", "/robot1", False),
        (None, "", "/robot1/**", False),
    ],
)
def test_a_section_fits_the_whole_namespace_or_is_named(
    launch, caplog, pushed, own, pattern, applies
):
    text = section("/**", "robot.radius: 0.2") + section(pattern, "robot.radius: 0.35")
    nodes = launch(text, namespace=own, **({"ros_namespace": pushed} if pushed else {}))
    assert nodes["executor"]["robot.radius"] == (0.35 if applies else 0.2)
    assert (f"the section {pattern} is ignored" in caplog.text) != applies
    assert bool(caplog.text) != applies


def test_a_node_names_the_sections_that_rcl_skips(tmp_path, caplog):
    patterns = ["/**", "/robot1/executor", "amcl", "belief_tracker", "/robot2/**", "executor"]
    (path := tmp_path / "p.yaml").write_text("".join(section(p, "seed: 1") for p in patterns))
    warn_of_skipped_sections(path, "/robot1/executor")
    assert [line.split("section ")[1].split()[0] for line in caplog.messages] == [
        "/robot2/**",
        "/executor",
    ]


def test_an_argument_renames_a_topic_over_the_file(launch):
    text = section("/**", "scan_topic: /scan_filtered, odom_topic: wheels")
    nodes = launch(text, odom_topic="odometry/filtered", cmd_vel_topic="/mux/input")
    assert nodes["executor"]["scan_topic"] == nodes["belief_tracker"]["scan_topic"]
    assert nodes["executor"]["scan_topic"] == "/scan_filtered"
    assert nodes["belief_tracker"]["odom_topic"] == "odometry/filtered"
    assert of_all(nodes, "cmd_vel_topic") == {"executor": "/mux/input"}


def test_a_simulation_renames_a_topic_for_all_and_a_robot_need_not(launch):
    text = section("executor", "scan_topic: near")
    assert of_all(launch(text), "scan_topic") == {"executor": "near"}
    everywhere = dict.fromkeys(["executor", "belief_tracker", "sim_base"], "near")
    assert of_all(launch(text, **SIMULATED), "scan_topic") == everywhere
    with pytest.raises(InputError, match="scan_topic is far and near"):
        launch(text + section("belief_tracker", "scan_topic: far"), **SIMULATED)


def test_in_a_replay_the_topics_are_the_bags(launch):
    nodes = launch(section("/**", "scan_topic: front"), bag="b", map="house", odom_topic="wheels")
    assert of_all(nodes, "scan_topic") == {"bag_player": "front"}
    assert of_all(nodes, "odom_topic") == {"bag_player": "wheels"}


@pytest.mark.parametrize("name", ["my scan", "2d_scan", "scan/", "a//b", "/", "scan-front", "ö"])
def test_what_ros_takes_for_no_topic_is_refused(launch, name):
    with pytest.raises(InputError, match="scan_topic must be a topic's name"):
        launch("", scan_topic=name)


def test_nav2s_names_stand_for_ours(caplog):
    given = {"enable_stamped_cmd_vel": "true", "robot_base_frame": "foot", "robot_radius": "0.3"}
    assert checked(given) == {"stamped_cmd_vel": True, "base_frame": "foot", "robot.radius": 0.3}
    assert not caplog.text
    assert checked({"map_frame": "world", "global_frame": "odom"}) == {"map_frame": "world"}
    assert "'global_frame' is ignored" in caplog.text


def test_overrides_of_qos_reach_the_nodes_in_the_types_that_ros_has(launch):
    policies = f"reliability: BEST_EFFORT, depth: '3', deadline: {2**63 - 1}"
    given = launch(section("/**", f"qos_overrides: {{/tf: {{publisher: {{{policies}}}}}}}"))
    assert given["executor"] == {
        "qos_overrides./tf.publisher.reliability": "best_effort",
        "qos_overrides./tf.publisher.depth": 3,
        "qos_overrides./tf.publisher.deadline": 2**63 - 1,
        "use_sim_time": False,
    }


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("/scan.subscriber.depth", 1, "TOPIC.subscription.POLICY"),
        ("/scan.subscription.reliabilty", "reliable", "did you mean 'reliability'"),
        ("/scan.subscription.reliability", "besteffort", "did you mean 'best_effort'"),
        ("/scan.subscription.depth", -1, "whole number"),
        ("/scan.subscription.deadline", 0.5, "whole number"),
    ],
)
def test_a_slip_in_an_override_is_named(name, value, cause):
    with pytest.raises(InputError, match=cause):
        checked({f"qos_overrides.{name}": value})


@pytest.mark.parametrize(
    "text",
    [
        "",
        "\ufeff\r\n",
        "# image: later\n" * 400,
        "---\n",
        "{}",
        "/**:\n",
        "/**:\n  ros__parameters:\n    # seed: 1\n",
        "executor:\n  ros__parameters: {}\n",
        "/**:\n  ros__parameters:\n    robot:\n      # radius: 0.2\n",
    ],
    ids=range(9),
)
def test_an_empty_file_gives_the_defaults(cli, launch, caplog, text):
    assert launch(text) == launch("", params_file="")
    caplog.clear()
    launch(text)
    assert "sets no parameter" in caplog.text
    assert cli("check robot.yaml")[:2] == (0, {"kind": "parameters", "parameters": 0})


def test_simulate_takes_an_empty_file_and_names_a_section_that_it_ignores(cli, tmp_path, caplog):
    for text, said in {"": "sets no parameter", section("/r1/**", "seed: 1"): "/r1/** is"}.items():
        (tmp_path / "p.yaml").write_text(text)
        answer = cli("simulate --map map.yaml --start 99 0 0 --episodes 1 --params p.yaml")[1]
        assert (said in caplog.text, "outside the map" in answer["message"]) == (True, True)


def test_the_simulator_is_given_physics_changes_and_people(launch):
    nodes = launch(
        section("sim_base", "sim.changed: true"), physics="true", people="3", **SIMULATED
    )
    assert [nodes["sim_base"][f"sim.{n}"] for n in ("physics", "changed", "people")] == [1, 1, 3]
