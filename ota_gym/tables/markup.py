"""XML files, plain or gzipped, read one element at a time with its line."""

import gzip
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ota_gym import limits
from ota_gym.errors import InputError

_CHUNK_BYTES = 1 << 18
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


def read_chunks(path: Path) -> Iterator[bytes]:
    """A file's bytes, unpacked if it is gzipped, up to the limit on XML."""
    size = 0
    try:
        with open(path, "rb") as raw:
            file: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            while chunk := file.read(_CHUNK_BYTES):
                if (size := size + len(chunk)) > limits.XML_BYTES:
                    raise InputError(
                        f"{path}: it holds more than the limit of {limits.XML_BYTES / 1e6:,.0f} MB of XML; "
                        "cut the area or the period down"
                    )
                yield chunk
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged or cut short ({error}); pack or fetch it again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}; check the path") from None


def read_elements(path: Path) -> Iterator[Tag]:
    """The root without its children, and then each child whole. Entities are refused, and so never expanded."""
    parser, builder, depth = expat.ParserCreate(), TreeBuilder(element_factory=Tag), 0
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

    def refuse_entity(*_: Any) -> None:
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: it declares an XML entity; write the text out")

    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = start, end, refuse_entity
    try:
        for chunk in read_chunks(path):
            parser.Parse(chunk)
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
