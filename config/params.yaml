# The parameters that a robot most often needs changed, at their defaults.
# docs/parameters.md lists them all.
/**:
  ros__parameters:
    map_frame: map
    odom_frame: odom
    base_frame: base_link
    stamped_cmd_vel: false  # true for a base that takes TwistStamped
    robot:                  # must be the same in every node
      radius: 0.15
      turning_radius: 0.3
      max_speed: 0.5
      max_acceleration: 0.8
      max_turn_rate: 2.0
      differential: false   # true for a base that can turn on the spot
      minimal_sensors: false  # true for a robot with no laser
      safety_margin: 0.05
      goal_tolerance: 0.25
    tracker:                # the executor plans for the same errors
      odometry_noise: 0.1
      heading_noise: 0.1
      range_noise: 0.04

/**/executor:
  ros__parameters:
    navigator:
      control_rate: 20.0
      belief_timeout: 0.4
      scan_timeout: 0.4
    coastal:
      wrong_stop: 300.0     # seconds; 0 for no detours to stay localised
