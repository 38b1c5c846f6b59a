"""The task `navigate` drives to a position."""

from pomdp_planners.tasks import TaskKind

KIND = TaskKind(
    task="tasks.navigate.task:NavigateTask",
    problem="robot.driving.solving:NavigationProblem",
    solve_action="solve_navigation",
    needs_laser=False,
)
