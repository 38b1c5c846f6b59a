"""This module parses XML into elements that know their lines, with no entity expansion."""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from pomdp_planners.errors import InputError, located, nearest, suggest
from pomdp_planners.numerics.memory import check_memory

logger = logging.getLogger(__name__)

MAX_DEPTH = 100
TAG_BYTES = 300  # of elements, for each `<` of the text
MARKUP = re.compile(
    r"""(?P<skipped><!--.*?(?:-->|\Z)|<\?.*?(?:>|\Z))"""
    r"""|(?P<literal><!\[CDATA\[.*?(?:\]\]>|\Z))"""
    r"""|(?P<tag><[^\W\d](?:"[^"]*"|'[^']*'|[^<>"'])*>)""",
    re.DOTALL,
)
VALUE = re.compile(r"""=(\s*)(?:"([^"]*)"|'([^']*)'|([^\s"'/>]+))""")
BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)")
CONTROL = re.compile(r"[\x01-\x08\x0b\x0c\x0e-\x1f]")


@dataclass(slots=True)
class Element:
    """An `Element` is an XML element with its file and line, which its errors name."""

    tag: str
    attributes: dict[str, str]
    path: Path
    line: int
    warned: set[str]  # the kinds of warning that its file has had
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

    def first(self, tag: str) -> Element:
        """Return the first child that has a tag, warning of any other. There must be one."""
        if len(found := self.all(tag)) < 2:
            return self.one(tag)
        found[1].warn(f"<{self.tag}> has a second <{tag}>, which is ignored")
        return found[0]

    def holding(self, tag: str, *, usually: str) -> list[Element]:
        """Return the children that are a `usually`, or hold a `tag` as those do. Warn of others."""
        found = [child for child in self.children if child.tag == usually or child.all(tag)]
        self.ignore_others(usually, *{child.tag for child in found})
        return found

    def ignore_others(self, *tags: str) -> None:
        """Warn of a child that has none of these tags."""
        for child in self.children:
            if child.tag not in tags:
                hint = f"; did you mean <{close}>?" if (close := nearest(child.tag, tags)) else ""
                child.warn(f"the unknown element <{child.tag}> is ignored{hint}")

    def warn(self, message: str, kind: str | None = None) -> None:
        """Log a warning with the line, unless the file has had the same, or one of this `kind`."""
        if (kind or message) not in self.warned:
            self.warned.add(kind or message)
            logger.warning(f"{self.where}: {message}")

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


class _NotXml(InputError):
    """The text is not well formed. If only what follows its root is at fault, `root` is that."""

    root: Element | None = None


def parse_xml(text: str, path: Path) -> Element:
    """Return the root element of a text that is already decoded.

    What XML forbids but APPL's parser, TinyXML, allows is read with a warning.
    """
    with located(path):
        check_memory(TAG_BYTES * text.count("<") + 3 * len(text), "reading this file")
    try:
        return _parse(text, path)
    except _NotXml as fault:
        try:
            root = _parse(_mended(text), path)
        except _NotXml as remaining:
            if remaining.root is None:
                raise InputError(str(remaining)) from fault
            root = remaining.root
        logger.warning(f"{fault}; reading it all the same, as APPL does")
        return root


def _mended(text: str) -> str:
    """Drop comments and declarations, quote values, and escape bare characters. Lines stay."""

    def quoted(value: re.Match[str]) -> str:
        content = value[2] or value[3] or value[4] or ""
        return f'={value[1]}"' + content.replace("<", "&lt;").replace('"', "&quot;") + '" '

    def mend(markup: re.Match[str]) -> str:
        if markup["skipped"]:
            return "\n" * markup[0].count("\n")
        return markup["literal"] or VALUE.sub(quoted, markup["tag"])

    return MARKUP.sub(mend, BARE_AMPERSAND.sub("&amp;", CONTROL.sub(" ", text)))


def _parse(text: str, path: Path) -> Element:
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))
    document = Element("", {}, path, 1, set())
    parser, stack = expat.ParserCreate("utf-8"), [document]

    def here(tag: str, attributes: dict[str, str]) -> Element:
        return Element(tag, attributes, path, parser.CurrentLineNumber + skipped, document.warned)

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
        fault = _NotXml(f"{path}, line {error.lineno + skipped}: not valid XML: {cause}")
        if len(stack) == 1 and document.children:
            fault.root = document.children[0]
        raise fault from error
    return document.children[0]
