"""This module parses XML into elements that know their lines, with no entity expansion."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from pomdp_planners.errors import InputError, suggest

MAX_DEPTH = 100


@dataclass(slots=True)
class Element:
    """An `Element` is an XML element with its file and line, which its errors name."""

    tag: str
    attributes: dict[str, str]
    path: Path
    line: int
    children: list[Element] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        """Return the element's own text, split at white space."""
        return "".join(self.pieces).split()

    @property
    def where(self) -> str:
        """Return the file and the line, with which a message begins."""
        return f"{self.path}, line {self.line}"

    def all(self, tag: str) -> list[Element]:
        """Return the children that have a tag, in the file's order."""
        return [child for child in self.children if child.tag == tag]

    def one(self, tag: str) -> Element:
        """Return the child that has a tag, or raise `InputError` unless there is just one."""
        if len(found := self.all(tag)) != 1:
            raise self.fault(f"<{self.tag}> needs one <{tag}>, and has {len(found)}")
        return found[0]

    def attribute(self, name: str) -> str:
        """Return an attribute's stripped value, or raise `InputError` if it is missing."""
        if name not in self.attributes:
            raise self.fault(f"<{self.tag}> needs the attribute {name}")
        return self.attributes[name].strip()

    def check_children(self, *tags: str) -> None:
        """Raise `InputError` for a child that has none of these tags."""
        for child in self.children:
            if child.tag not in tags:
                raise child.fault(f"unknown element <{child.tag}>; {suggest(child.tag, tags)}")

    def fault(self, message: str) -> InputError:
        """Return an error that puts the file and the line before a message."""
        return InputError(f"{self.where}: {message}")


def parse_xml(text: str, path: Path) -> Element:
    """Return the root element of a text that is already decoded."""
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))
    parser, stack = expat.ParserCreate("utf-8"), [Element("", {}, path, 1)]

    def here(tag: str, attributes: dict[str, str]) -> Element:
        return Element(tag, attributes, path, parser.CurrentLineNumber + skipped)

    def begin(tag: str, attributes: dict[str, str]) -> None:
        stack[-1].children.append(element := here(tag, attributes))
        stack.append(element)
        if len(stack) > MAX_DEPTH:
            raise element.fault(f"elements are nested deeper than {MAX_DEPTH}, the limit")

    def refuse_entity(name: str, *_: object) -> None:
        raise here("", {}).fault(f"declares the XML entity '{name}'; the limit for entities is 0")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EntityDeclHandler = begin, refuse_entity
    parser.EndElementHandler = lambda _: stack.pop()
    parser.CharacterDataHandler = lambda piece: stack[-1].pieces.append(piece)
    try:
        parser.Parse(body.encode(), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        if len(stack) > 1 and cause in ("no element found", "unclosed token"):
            cause = f"the file ends inside the <{stack[-1].tag}> of line {stack[-1].line}"
        message = f"{path}, line {error.lineno + skipped}: not valid XML: {cause}"
        raise InputError(message) from error
    return stack[0].children[0]
