"""The stack on a real base. `--show-args` lists the arguments."""

from launch import LaunchDescription
from pomdp_planners.ros.launching import describe_launch


def generate_launch_description() -> LaunchDescription:
    return describe_launch(simulated=False)
