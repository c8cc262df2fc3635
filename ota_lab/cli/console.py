"""What every command shows: results on standard output, and progress, warnings and errors on standard error."""

import ctypes
import functools
import json
import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Any, get_args

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from ota_gym import InputError
from ota_lab.evaluation.summary import json_ready

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_LOG_EVERY_SECONDS = 10
_QUOTED = r"""(?<!\w)(['"])(?:\\.|(?!\1).)*\1"""
_WORD = r"[\w/-]+(?:\.\w+)*"


def command(function: Callable[..., dict[str, Any] | None]) -> Callable[..., None]:
    """Give a function the manners of an `ota` command.

    It returns its result as a dict, which is printed if it has a parameter `as_json` that is true; all else that
    it prints then goes to standard error. An `InputError` exits 2, and Ctrl-C 130, without a traceback. A result
    with a true `interrupted` or `failed_jobs` exits 130 or 1.
    """

    @functools.wraps(function)
    def run(**options: Any) -> None:
        as_json = options.get("as_json", False)
        try:
            with warnings.catch_warnings(), _output_to_stderr() if as_json else nullcontext():
                warnings.showwarning = lambda message, *_, **__: warn(str(message))
                result = function(**options) or {}
        except InputError as error:
            _print(f"Error: {_with_flags(error, function, options)}", sys.stderr)
            raise typer.Exit(2) from None
        except MemoryError:
            _print(
                "Error: memory ran out; lower --jobs. On streets, raise --interval-seconds, or take a shorter period "
                "or fewer origins. For regions, `ota check` says what a scenario needs",
                sys.stderr,
            )
            raise typer.Exit(2) from None
        except KeyboardInterrupt:
            _print("Stopped.", sys.stderr)
            raise typer.Exit(130) from None
        if as_json:
            print(json.dumps(json_ready(result)))
        if result.get("interrupted") or result.get("failed_jobs"):
            raise typer.Exit(130 if result.get("interrupted") else 1)

    return run


def _with_flags(error: InputError, function: Callable[..., Any], options: Mapping[str, Any]) -> str:
    """The message, with flags for the arguments that it names. Paths and what it quotes are the user's, and stay."""
    flags = {name: _flag(function, name) for name in error.arguments if name in options}
    given = [item for value in options.values() for item in (value if isinstance(value, list | tuple) else [value])]
    paths = sorted((str(item) for item in given if isinstance(item, Path)), key=len, reverse=True)
    pieces = [*(rf"{re.escape(path)}(?=[,:/])" for path in paths), _QUOTED, _WORD]
    return re.sub("|".join(pieces), lambda piece: flags.get(piece[0], piece[0]), str(error))


def _flag(function: Callable[..., Any], name: str) -> str:
    """As it is typed. One that takes a file says so."""
    option = get_args(function.__annotations__[name])[1]
    return f"--{name.replace('_', '-')}" + " FILE" * (option.metavar == "FILE")


def say(text: str = "") -> None:
    """Print a line as it is, with no markup."""
    _print(text, sys.stdout)


def warn(text: str) -> None:
    _print(f"Warning: {text}", sys.stderr)


def show_table(header: Sequence[str], rows: Sequence[Sequence[str]], *, text_columns: int = 1) -> None:
    """The first `text_columns` are set left, and the rest right. Text wraps, and numbers stay whole."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, title in enumerate(header):
        if index < text_columns:
            table.add_column(_text(title), overflow="fold")
        else:
            widest = max((len(row[index]) for row in rows), default=0)
            table.add_column(_text(title), justify="right", overflow="fold", min_width=widest)
    for row in rows:
        table.add_row(*map(_text, row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


@contextmanager
def progress() -> Iterator[Callable[..., None]]:
    """Yields `update(stage, done, total, note="")`. Each stage gets a bar, or in a log an occasional line."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _progress_log()
        return
    note_column = Column(no_wrap=True, overflow="ellipsis", ratio=1)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=20),
        TextColumn("{task.percentage:3.0f}%"),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False, table_column=note_column),
    )
    tasks: dict[str, TaskID] = {}
    with Progress(*columns, console=console, transient=True, expand=True, refresh_per_second=5) as bars:

        def update(stage: str, done: float, total: float, note: str = "") -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(_harmless(stage), note="")
            bars.update(tasks[stage], completed=done, total=total, note=_harmless(note))

        yield update


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """The descriptor moves too, since compiled solvers print their banners past `sys.stdout`."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(original, 1)
        os.close(original)


def _progress_log() -> Callable[..., None]:
    """A stage's first note is logged at once, since a long silence may follow it."""
    last_time, seen = 0.0, set()

    def update(stage: str, done: float, total: float, note: str = "") -> None:
        nonlocal last_time
        if (stage, bool(note)) not in seen or time.monotonic() - last_time > _LOG_EVERY_SECONDS:
            last_time = time.monotonic()
            seen.add((stage, bool(note)))
            _print(f"{stage}: {done / (total or 1):.0%} {note}".rstrip(), sys.stderr)

    return update


def _harmless(text: str) -> str:
    """A name from a file must not send commands to the terminal, or fail in its encoding."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    shown = _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)
    return shown.encode(encoding, "replace").decode(encoding)


def _text(text: str) -> Text:
    return Text(_harmless(text))


def _print(text: str, stream: Any) -> None:
    print(_harmless(text), file=stream, flush=True)
