"""XML elements that know where they stand in the text, so that it can be changed without being rewritten."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from extrinsic_calib.errors import InputError

_MOST_DEPTH = 100
_TAG = re.compile(rb"<[^\s/>]+")
_ATTRIBUTE = re.compile(rb"""\s+([^\s=/>]+)\s*=\s*("[^"]*"|'[^']*')""")

Edit = tuple[int, int, str]  # the bytes of UTF-8 to replace, and with what


@dataclass(frozen=True, eq=False)
class Document:
    """A URDF or xacro. `include` gives the document that a file name in it stands for, if it can be found."""

    text: str
    name: str = "robot.urdf"
    include: Callable[[str], Document | None] = lambda name: None


@dataclass(eq=False)
class Element:
    """An XML element, with its position in its document's text."""

    tag: str
    attributes: dict[str, str]
    document: Document
    start: int
    line: int
    children: list[Element] = field(default_factory=list)

    @property
    def place(self) -> str:
        return f"{self.document.name}, line {self.line}"


def parse(document: Document) -> Element:
    parser = expat.ParserCreate("utf-8")
    stack = [Element("", {}, document, 0, 0)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(stack) > _MOST_DEPTH:
            raise InputError(f"{document.name} is nested more than {_MOST_DEPTH} deep; it is no URDF")
        element = Element(tag, attributes, document, parser.CurrentByteIndex, parser.CurrentLineNumber)
        stack[-1].children.append(element)
        stack.append(element)

    def refuse(*_: object) -> NoReturn:
        raise InputError(
            f"{document.name} declares XML entities or defaults, which are not read; write them out"
        )

    parser.StartElementHandler, parser.EndElementHandler = start, lambda tag: stack.pop()
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    try:
        parser.Parse(document.text.encode(errors="surrogatepass"), True)
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code)
        raise InputError(f"{document.name}, line {error.lineno}: not valid XML: {problem}") from error
    return stack[0].children[0]


def set_attributes(element: Element, values: dict[str, str]) -> list[Edit]:
    """Those that are missing go last, in the quotes of the one before. Values need no escape."""
    data, edits, missing = element.document.text.encode(), [], dict(values)
    tag = _TAG.match(data, element.start)
    assert tag is not None
    end, quote = tag.end(), '"'
    while found := _ATTRIBUTE.match(data, end):
        end, quote = found.end(), chr(found[2][0])
        if (name := found[1].decode()) in missing:
            edits.append((found.start(2) + 1, end - 1, missing.pop(name)))
    return [*edits, (end, end, "".join(f" {name}={quote}{x}{quote}" for name, x in missing.items()))]


def insert_before(element: Element, text: str) -> Edit:
    """On a line of its own, with the same indent and line ending, if the element has one."""
    before = element.document.text.encode()[: element.start]
    line = before.rstrip(b" \t")
    ending = next((each for each in (b"\r\n", b"\n", b"\r") if line.endswith(each)), b"")
    return element.start, element.start, text + (ending + before[len(line) :]).decode()


def edited(text: str, edits: Iterable[Edit]) -> str:
    data = text.encode()
    for start, end, new in sorted(edits, reverse=True):
        data = data[:start] + new.encode() + data[end:]
    return data.decode()
