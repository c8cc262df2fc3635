"""What a user states about their tables."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ota_gym.errors import InputError
from ota_gym.tables.header import Columns, heading_key


class Dialect(NamedTuple):
    """What a user may state about a file that does not show it.

    That is a code page, "." or ",", the `headings` under which our columns go, and what is `ignored` on purpose.
    `applied` collects those of the `headings` that some table had.
    """

    encoding: str | None = None
    decimal: str | None = None
    headings: tuple[tuple[str, str], ...] = ()
    ignored: tuple[str, ...] = ()
    applied: set[tuple[str, str]] | None = None

    @classmethod
    def from_options(
        cls, encoding: str | None, decimal: str | None, columns: Iterable[str], ignored: Iterable[str]
    ) -> "Dialect":
        if decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {decimal!r}; give '.' or ','")
        headings = []
        for text in columns:
            name, _, heading = text.partition("=")
            if not (heading_key(name) and heading_key(heading)):
                raise InputError(f"--column is {text!r}; give our name and then yours, as in lanes=num_lanes")
            headings.append((name.strip(), heading.strip()))
        return cls(encoding, decimal, tuple(headings), tuple(ignored), set())

    def ignores(self, name: str) -> bool:
        return name.strip().casefold() in (ignored.strip().casefold() for ignored in self.ignored)

    def renamed(self, columns: Columns) -> dict[str, tuple[str, str]]:
        """Which of `headings` is meant for which of a table's columns."""
        return {
            name: entry
            for entry in self.headings
            for name, others in columns.items()
            if heading_key(entry[0]) in map(heading_key, (name, *others))
        }

    def note_applied(self, columns: Columns, found: Mapping[str, str]) -> set[str]:
        """Of a table that was read with these headings: the columns that the user named."""
        named = {
            name: entry
            for name, entry in self.renamed(columns).items()
            if heading_key(found.get(name, "")) == heading_key(entry[1])
        }
        if self.applied is not None:
            self.applied.update(named.values())
        return set(named)

    def require_applied(self) -> None:
        for name, heading in self.headings:
            if (name, heading) not in (self.applied or ()):
                raise InputError(
                    f"--column {name}={heading} fits no table: none that takes {name!r} has a column {heading!r}; "
                    "check both names"
                )
