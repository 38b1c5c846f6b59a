"""The task `mission` carries out an exposure or a rescue (Grady et al. 2015)."""

from pomdp_planners.tasks import ParameterGroup, TaskKind

KIND = TaskKind(
    task="tasks.mission.task:MissionTask",
    problem="tasks.mission.solving:MissionProblem",
    solve_action="solve_mission",
    parameters=(
        ParameterGroup("mission", "tasks.mission.scenario:EffortOptions", ("solver_server",)),
        ParameterGroup("mission", "tasks.mission.scenario:CaseOptions", ("sim_base",)),
    ),
)
