"""Overpass's JSON, as the elements that its XML would have."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ota_gym import limits
from ota_gym.errors import InputError
from ota_gym.tables.markup import Tag
from ota_gym.tables.packed import checked_size, first_character, read_chunks

_TYPES = ("node", "way", "relation", "area", "count")


class _Entry(Tag):
    """`line` is its rank among the elements."""

    def error(self, message: str) -> InputError:
        place = f", element {self.line}" * bool(self.line)
        return InputError(f"{self.path}{place}: the {self.tag} {message}")


def is_json(path: Path) -> bool:
    return first_character(path) in (b"{", b"[")


def json_elements(path: Path) -> Iterator[Tag]:
    """The root first, as from `read_elements`."""
    checked_size(path, limits.JSON_BYTES, "JSON", "cut a smaller area out, or ask Overpass for [out:xml]")
    try:
        content = json.loads(b"".join(read_chunks(path)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not whole, valid JSON ({error}); fetch it again") from None
    if not (isinstance(content, dict) and isinstance(content.get("elements"), list)):
        raise InputError(
            f"{path}: this JSON has no list of elements, so it is not from Overpass; GeoJSON does not say which roads "
            "meet, so export the raw OpenStreetMap data"
        )
    yield _entry(path, 0, "osm", {})
    if content.get("remark"):
        yield _entry(path, 0, "remark", {})
    for rank, item in enumerate(content["elements"], 1):
        try:
            if item["type"] not in _TYPES:
                raise ValueError
            points = item.get("geometry") or [None] * len(item.get("nodes", ()))
            parts = [
                *(("tag", {"k": key, "v": value}) for key, value in item.get("tags", {}).items() if value is not None),
                *(("nd", {"ref": n} | (at or {})) for n, at in zip(item.get("nodes", ()), points, strict=True)),
                *(("member", member) for member in item.get("members", ())),
            ]
            entry = _entry(path, rank, item["type"], item)
            entry.extend([_entry(path, rank, name, fields) for name, fields in parts])
        except (AttributeError, LookupError, TypeError, ValueError):
            raise InputError(
                f"{path}, element {rank}: it is no whole node, way or relation; end the query with out body or out geom"
            ) from None
        yield entry


def _entry(path: Path, rank: int, name: str, fields: dict[str, Any]) -> Tag:
    texts = {
        key: value if isinstance(value, str) else json.dumps(value)
        for key, value in fields.items()
        if not isinstance(value, list | dict)
    }
    entry = _Entry(name, texts)
    entry.path = path
    entry.line = rank
    return entry
