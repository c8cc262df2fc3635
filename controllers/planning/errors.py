"""How planning goes wrong."""


class SolveFailed(RuntimeError):
    """A solver gave no answer that can be trusted."""


class PlanningWarning(UserWarning):
    """A controller carries on, but with less than was asked of it."""
