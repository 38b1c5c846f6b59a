"""A base that does not obey, through the real nodes."""

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import Twist
from ros_helpers import assert_stopped, ending, listening, running
from scenes import EAST

from pomdp_planners.errors import ErrorCode


def test_a_stall_is_named_in_the_result_and_the_diagnostics(tmp_path):
    deaf = {"remappings": {"cmd_vel": "elsewhere"}}
    with (
        running(tmp_path, sim_base=deaf, ready=False) as ros,
        listening(ros, Twist, "cmd_vel") as commands,
        listening(ros, DiagnosticArray, "/diagnostics") as reports,
    ):
        ros.wait_until_ready("cmd_vel")
        result = ending(ros, ros.send(EAST))[1]
        assert (result.error_code, "stalled" in result.error_msg) == (ErrorCode.STALLED, True)
        assert any(command.linear.x for command in commands)
        assert_stopped(ros, commands)

        def named():
            statuses = (status for report in reports for status in report.status)
            return [each for each in statuses if "stalled" in each.message]

        ros.wait(named, "the diagnostics")
        assert (named()[0].name, named()[0].level) == ("executor: task", DiagnosticStatus.ERROR)
