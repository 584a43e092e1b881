"""The syntax nodes of a deck. Each stores its source location, for edits and for messages."""

import re
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Token:
    """A span of one file's text: a value, a name, a path or an entire line."""

    text: str
    file: str
    line: int
    start: int  # in characters from the start of the file

    @property
    def end(self) -> int:
        return self.start + len(self.text)

    @property
    def location(self) -> str:
        return f"{self.file}, line {self.line}"

    def slice_text(self, start: int, end: int | None = None) -> Token:
        return Token(self.text[start:end], self.file, self.line, self.start + start)

    def extract_group(self, match: re.Match[str], *groups: int) -> Token:
        """Return the span of the first of ``groups`` that matched, or else of the entire ``match``."""
        return self.slice_text(*match.span(next((group for group in groups if match[group] is not None), 0)))


@dataclass
class Unit:
    """One component of the system: a UNIT statement, and the lists below it."""

    number: int
    type: int
    title: str
    header: Token  # the UNIT line
    parameters: list[Token] = field(default_factory=list)
    sources: list[Token] = field(default_factory=list)  # the source of each input, as written
    initial: list[Token] = field(default_factory=list)  # the inputs' first values; a printer's column labels
    derivatives: list[Token] = field(default_factory=list)
    labels: list[Token] = field(default_factory=list)

    @property
    def inputs(self) -> list[str]:
        """Each source as an expression, such as "[5,3]" or a name; empty for an unconnected input."""
        return [_to_expression(word.text) for word in self.sources]

    def __str__(self) -> str:
        return f"unit {self.number} (Type {self.type})"


def _to_expression(source: str) -> str:
    link = re.fullmatch(r"\[?(\d{1,9})[\s,]+(\d{1,9})\]?", source, re.ASCII)
    if link is None:
        return "" if source.upper() == "CONST" else source
    unit, output = int(link[1]), int(link[2])
    return f"[{unit},{output}]" if unit else ""


@dataclass(frozen=True)
class Definition:
    """A ``name = value`` under CONSTANTS or EQUATIONS."""

    name: Token
    value: Token


@dataclass(frozen=True)
class Assignment:
    """An ASSIGN or DESIGNATE statement, which binds a file to a logical unit number."""

    path: Token
    logical_unit: Token


@dataclass(frozen=True)
class Block:
    """A list that a statement such as ``PARAMETERS 5`` opens."""

    header: Token
    item_kind: str  # for messages: "parameters", "inputs", "initial values", "equations" and so on
    count: float  # as declared; infinite if that is a name with no value yet
    items: list[Token]  # for equations, their names
    unit: Unit | None = None  # None for constants and equations


@dataclass(frozen=True)
class Period:
    """The simulation period, in hours since the start of the year."""

    start: float
    stop: float
    step: float

    @property
    def leap(self) -> bool:
        """TRNSYS's year has 365 days, unless a deck runs through exactly 366."""
        return (self.start, self.stop) == (0, 8784)
