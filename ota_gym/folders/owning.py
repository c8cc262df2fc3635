"""Which files of a folder a command wrote. No other is ever replaced or removed."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath

from ota_gym.errors import InputError
from ota_gym.files import write_text
from ota_gym.folders.lock import require_writable

MANIFEST, SUMMARY, FORMAT = "ota-files.json", "summary.json", 1


@dataclass(frozen=True)
class Kind:
    """A kind of output. Two may share a folder if their names do not meet, as a city and its plan can.

    Earlier versions kept no list of files. Their output is known by the key `mark` in its `record`, or by its
    `witness` if the record is damaged, and it owns whatever fits its `files`.
    """

    name: str
    title: str
    files: tuple[str, ...]
    """Patterns, as for `Path.glob`, of all that it may write."""
    mark: str = ""
    witness: str = ""
    record: str = SUMMARY
    """The file that says that it is whole, which is therefore written last."""
    growing: tuple[str, ...] = ()
    """Patterns of further files, which are written in place as the work goes on, and so are not listed."""
    takes_over: tuple["Kind", ...] = ()
    """Kinds that it replaces as it does itself."""
    if_foreign: str = "is not a run folder of this kind"
    if_taken: str = "give another --out, or --overwrite to replace it"

    @cached_property
    def entries(self) -> tuple[str, ...]:
        """The names that it uses at the top of its folder."""
        return tuple(dict.fromkeys(pattern.partition("/")[0] for pattern in (*self.files, *self.growing)))


def check_output(folder: Path, kind: Kind, overwrite: bool) -> set[str]:
    """Before long work, make sure that the output would replace nothing unasked. Returns the files that it would."""
    require_writable(folder)
    owned = replaceable(folder, kind)
    if owned and not overwrite:
        raise InputError(f"{folder} already holds {kind.title}; {kind.if_taken}")
    if owned:
        patterns = (*kind.files, *kind.growing)
        folders = {pattern.partition("/")[0] for pattern in patterns if "/" in pattern}
        names = [name for name in patterns if name not in folders and not set("*?[") & set(name)]
        if obstacle := first_obstacle(folder, [*names, *owned], owned):
            raise InputError(
                f"{folder / obstacle} is in the way, and ota did not write it; move it, or give another --out"
            )
    elif taken := [entry for entry in kind.entries if os.path.lexists(folder / entry)]:
        raise InputError(f"{folder} already holds {taken[0]}, and {kind.if_foreign}; give another --out")
    return owned


def replaceable(folder: Path, kind: Kind) -> set[str]:
    """The files that are there of this kind, and of those that it takes over."""
    listed = read_manifest(folder)
    return set().union(*(owned_by(folder, each, listed) for each in (kind, *kind.takes_over)))


def owned_by(folder: Path, kind: Kind, listed: Mapping[str, list[str]]) -> set[str]:
    if kind.name in listed:
        names = {*listed[kind.name], *matching(folder, kind.growing)}
    elif _is_unlisted_output(folder, kind):
        names = matching(folder, (*kind.files, *kind.growing)).difference(*listed.values())
    else:
        return set()
    # A list that was edited, or that came with somebody else's folder, must not reach further.
    inside = [
        name
        for name in names
        if name.partition("/")[0] in kind.entries and ".." not in name.replace("\\", "/").split("/")
    ]
    return {name for name in inside if (folder / name).is_file()}


def matching(folder: Path, patterns: Iterable[str]) -> set[str]:
    return {
        path.relative_to(folder).as_posix() for pattern in patterns for path in folder.glob(pattern) if path.is_file()
    }


def first_obstacle(folder: Path, names: Iterable[str], owned: set[str]) -> str | None:
    """What is not ours where one of the files is to go, or is no plain folder on the way to one."""
    parents: set[str] = set()
    for name in names:
        parents.update(map(str, PurePosixPath(name).parents[:-1]))
        if name not in owned and os.path.lexists(folder / name):
            return name
    return next((name for name in sorted(parents) if (folder / name).is_symlink() or (folder / name).is_file()), None)


def adopt(folder: Path, kind: Kind, names: Iterable[str]) -> None:
    """List more files as the output's own, which are written in place. The folder must be locked."""
    listed = read_manifest(folder)
    write_manifest(folder, listed | {kind.name: [*owned_by(folder, kind, listed), *names]})


def read_manifest(folder: Path) -> dict[str, list[str]]:
    """Each kind's files. Without a list that can be read, the folder counts as an earlier version's."""
    try:
        content = json.loads((folder / MANIFEST).read_bytes())
        if content["format"] <= FORMAT:
            return {kind: [*map(str, names)] for kind, names in content["outputs"].items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return {}
    raise InputError(
        f"{folder / MANIFEST} has format {content['format']}, and this version reads up to {FORMAT}; upgrade ota-gym"
    )


def write_manifest(folder: Path, listed: Mapping[str, Iterable[str]]) -> None:
    outputs = {kind: sorted(set(names)) for kind, names in listed.items()}
    write_text(folder / MANIFEST, json.dumps({"format": FORMAT, "outputs": outputs}, indent=2) + "\n")


def _is_unlisted_output(folder: Path, kind: Kind) -> bool:
    try:
        record = json.loads((folder / kind.record).read_bytes())
    except OSError:
        return False
    except (ValueError, RecursionError):
        return bool(kind.witness and matching(folder, [kind.witness]))
    return (
        isinstance(record, dict) and "format" in record and (kind.mark in record or record.get("command") == kind.name)
    )
