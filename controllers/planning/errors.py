"""How planning goes wrong."""


class SolveFailed(RuntimeError):
    """A solver gave no answer that can be trusted."""


class PlanningWarning(UserWarning):
    """Planning carries on, but gives less than was asked of it."""
