"""Faults that a user can mend, as opposed to faults of the program."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy, and is shown without a traceback."""

    arguments: tuple[str, ...] = ()
    """Words that stand for a function's arguments in the message. A command shows them as its flags."""


class EmptyTableError(InputError):
    """A file holds no rows. Where the file is optional, that is no fault."""


class ScenarioError(InputError):
    """A scenario, or one of its files, cannot be used."""


class ScenarioWarning(UserWarning):
    """A scenario runs, but probably not as its author meant."""


@contextmanager
def naming(*arguments: str) -> Iterator[None]:
    """In the block's errors these words are arguments. Elsewhere they may be columns, or plain English."""
    try:
        yield
    except InputError as error:
        error.arguments += arguments
        raise
