"""The task `intercept` catches up with a moving person, helped by what people say of them."""

from pomdp_planners.tasks import TaskKind

KIND = TaskKind(
    task="tasks.intercept.task:InterceptTask",
    problem="tasks.intercept.solving:PursuitProblem",
    solve_action="solve_intercept",
)
