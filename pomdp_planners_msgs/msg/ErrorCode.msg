# The values of error_code in every action's result. error_msg says more.
uint16 NONE=0
uint16 UNKNOWN=1            # a fault in the node itself
uint16 CANCELED=2
uint16 PREEMPTED=3          # a newer goal took over
uint16 INVALID_INPUT=4      # a malformed goal, map, rooms file or policy

uint16 GOAL_OUTSIDE_MAP=10
uint16 GOAL_OCCUPIED=11     # in an obstacle or unknown space, or too near one
uint16 GOAL_UNREACHABLE=12  # no way from the robot is wide enough
uint16 START_OUTSIDE_MAP=13
uint16 START_OCCUPIED=14

uint16 NO_MAP=20
uint16 NO_BELIEF=21         # the tracker is silent
uint16 SOLVER_FAILED=22     # solver_server is absent, busy or crashed
uint16 NO_DETECTIONS=23     # the detector is silent, or a mission's range sensor
uint16 NO_SCANS=24          # the laser or the minimal sensors are silent, or the laser's frame is unknown
uint16 LOST=25              # the tracker does not know where the robot is
uint16 NO_CLOCK=26          # use_sim_time is set, and /clock is silent

uint16 NO_PATH=30           # TRRT found no path, even after the recoveries
uint16 NO_PROGRESS=31       # the robot gets no nearer to the goal
uint16 BLOCKED=32           # obstacles that the map lacks shut every way, or people stay in it
uint16 STALLED=33           # the base does not move as it is told to

uint16 NOT_FOUND=40         # the search gave up, or the task's time limit ran out
