"""Send the robot to find a person, who is most likely in the kitchen.

The stack must be running, as after `ros2 launch pomdp_planners sim.launch.py`. Give its namespace,
if it has one, as the argument.
"""

import sys

from pomdp_planners import PlannerError
from pomdp_planners.ros.client import Client

with Client(namespace=sys.argv[1] if sys.argv[1:] else "") as robot:
    try:
        result = robot.search({"kitchen": 0.6}, timeout=300)
    except PlannerError as error:  # it gave up, a part failed, or the deadline passed
        sys.exit(f"{error.code.name}: {error}")

place = result.person.point
print(f"found in {result.room} at {place.x:.1f} {place.y:.1f}, by way of {result.visited}")
