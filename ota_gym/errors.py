"""Faults that a user can mend, as opposed to faults of the program."""


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy, and is shown without a traceback."""


class EmptyTableError(InputError):
    """A file holds no rows. Where the file is optional, that is no fault."""


class ScenarioError(InputError):
    """A scenario, or one of its files, cannot be used."""


class ScenarioWarning(UserWarning):
    """A scenario runs, but probably not as its author meant."""
