"""The task `search` finds a person in a home, or patrols it."""

from pomdp_planners.tasks import ParameterGroup, TaskKind

KIND = TaskKind(
    task="tasks.search.task:SearchTask",
    problem="tasks.search.solving:SearchProblem",
    solve_action="solve_search",
    parameters=(
        ParameterGroup("search", "tasks.search.model:SearchOptions", ("solver_server", "sim_base")),
    ),
)
