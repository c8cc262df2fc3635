"""XML files, plain or packed, read one element at a time with its line."""

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ota_gym import limits
from ota_gym.errors import InputError
from ota_gym.tables.packed import checked_size, read_chunks

_DEEPEST = 50


class Tag(Element):
    """An element that knows where it stands. Its methods raise `InputError` for an attribute that is missing or bad."""

    path: Path
    line: int

    def error(self, message: str) -> InputError:
        name = f" {self.get('id', '')[:60]!r}" if "id" in self.attrib else ""
        return InputError(f"{self.path}, line {self.line}: the {self.tag}{name} {message}")

    def children(self, name: str) -> list["Tag"]:
        return [child for child in self if child.tag == name and isinstance(child, Tag)]

    def word(self, name: str) -> str:
        if not (value := self.get(name, "").strip()):
            raise self.error(f"has no {name}; add it")
        return value

    def number(self, name: str, default: float | None = None, *, least: float = -math.inf) -> float:
        if default is not None and name not in self.attrib:
            return default
        text = self.word(name)
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and value >= least):
            wanted = f" of at least {least:g}" if least > -math.inf else ""
            raise self.error(f"has {name}={text[:60]!r}; give a number{wanted}, with a point for decimals")
        return value


def refuse_entities(path: Path, chunks: Iterable[bytes]) -> None:
    """They are declared before the first element, so reading ends there. What is no XML passes."""
    parser, size = _parser(path), 0
    names: list[str] = []
    parser.StartElementHandler = lambda name, attributes: names.append(name)
    for chunk in chunks:
        if (size := size + len(chunk)) > limits.XML_TAG_BYTES:
            raise _overlong(path, parser.CurrentLineNumber)
        try:
            parser.Parse(chunk)
        except InputError:
            raise
        except (expat.ExpatError, ValueError, LookupError):
            return
        if names:
            return


def _parser(path: Path) -> Any:
    def refuse_entity(*_: Any) -> None:
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: it declares an XML entity; write the text out")

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = refuse_entity
    return parser


def _overlong(path: Path, line: int) -> InputError:
    return InputError(
        f"{path}, line {line}: one element or comment is over the limit of {limits.XML_TAG_BYTES / 1e6:,.0f} MB; "
        "check that it is the right file, or split the element"
    )


def read_elements(
    path: Path, on_progress: Callable[[float], None] | None = None, *, with_text: bool = False
) -> Iterator[Tag]:
    """The root without its children, and then each child whole. Entities are refused, and so never expanded."""
    size = checked_size(path, limits.XML_BYTES, "XML", "cut the area or the period down")
    parser, builder, depth = _parser(path), TreeBuilder(element_factory=Tag), 0
    done = held = 0  # bytes
    ready: list[Any] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal builder, depth
        if (depth := depth + 1) > _DEEPEST:
            raise InputError(f"{path}, line {parser.CurrentLineNumber}: elements nest too deeply; close them")
        if depth == 2:
            builder = TreeBuilder(element_factory=Tag)
        tag: Any = builder.start(name, attributes)
        tag.path, tag.line = path, parser.CurrentLineNumber
        if depth == 1:
            ready.append(tag)

    def end(name: str) -> None:
        nonlocal depth
        if (depth := depth - 1) >= 1:
            tag = builder.end(name)
            ready.extend([tag] * (depth == 1))

    parser.StartElementHandler, parser.EndElementHandler = start, end
    if with_text:
        parser.CharacterDataHandler = lambda text: builder.data(text) if depth > 1 else None
    try:
        for chunk in read_chunks(path):
            parser.Parse(chunk)
            done, held = done + len(chunk), 0 if ready else held + len(chunk)
            if held > limits.XML_TAG_BYTES:
                raise _overlong(path, parser.CurrentLineNumber)
            if on_progress:
                on_progress(done / size)
            yield from ready
            ready.clear()
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(
            f"{path}, line {error.lineno}: this is not whole, valid XML ({cause}); mend it there"
        ) from None
    except InputError:
        raise
    except (ValueError, LookupError) as error:
        raise InputError(f"{path}: its encoding cannot be read ({error}); save it as UTF-8") from None
    yield from ready
