"""The task `dock` drives to near a position, then arrives by a belief-space DDP policy."""

from pomdp_planners.tasks import TaskKind

KIND = TaskKind(
    task="tasks.dock.task:DockTask",
    problem="tasks.dock.solving:DockProblem",
    solve_action="solve_dock",
    needs_laser=False,
)
