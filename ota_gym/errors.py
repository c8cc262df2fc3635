"""Faults that a user can mend, as opposed to faults of the program."""


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy, and is shown without a traceback."""


class ScenarioError(InputError):
    """A scenario, or one of its files, cannot be used."""


class ScenarioWarning(UserWarning):
    """A scenario runs, but probably not as its author meant."""
