"""The task `reverse` backs up in a straight line."""

from pomdp_planners.tasks import ParameterGroup, TaskKind

KIND = TaskKind(
    task="tasks.reverse.task:ReverseTask",
    parameters=(ParameterGroup("reverse", "tasks.reverse.task:ReverseOptions", ("executor",)),),
)
