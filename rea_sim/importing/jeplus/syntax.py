"""Parsing jEPlus's two formats into Records: JSON, and the XML of Java's XMLEncoder.

That XML describes Java method calls. It is only parsed here: no class or method is looked up.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

from rea_sim import limits
from rea_sim.importing.records import Item, Record, SourceLocation
from rea_sim.io.text import decode_text, read_bytes

_JSON_TEXT = re.compile(r'"(?:[^"\\]|\\.)*"(\s*:)?|\n', re.DOTALL)


def read_file(path: Path) -> Record:
    text = re.sub(r"\r\n?", "\n", decode_text(read_bytes(path, limits.STUDY_BYTES))[0]).rstrip("\x1a")
    content = _parse_xml(path, text) if text.lstrip().startswith("<") else _parse_json(path, text)
    if not isinstance(content, Record):
        raise SourceLocation(path, 1).build_error("this is not a file of jEPlus's.")
    return content


def _parse_json(path: Path, text: str) -> Any:
    try:
        content = json.loads(text, object_pairs_hook=tuple, strict=False)
    except json.JSONDecodeError as error:
        raise SourceLocation(path, error.lineno).build_error(f"this is not valid JSON: {error.msg}.") from None
    lines = _iter_key_line_numbers(text)

    def convert_value(value: Any, location: SourceLocation) -> Any:
        if isinstance(value, list):
            return [convert_value(element_value, location) for element_value in value]
        if not isinstance(value, tuple):
            return value
        items = []
        for key, inner in value:
            key_location = SourceLocation(path, next(lines))
            items.append(Item(key, convert_value(inner, key_location), key_location))
        return Record(items[0].location if items else location, items)

    return convert_value(content, SourceLocation(path, 1))


def _iter_key_line_numbers(text: str) -> Iterator[int]:
    line = 1
    for match in _JSON_TEXT.finditer(text):
        if match[1]:
            yield line
        line += match[0].count("\n")


@dataclass
class _Element:
    """An element of XML."""

    tag: str
    attributes: dict[str, str]
    location: SourceLocation
    text: str = ""
    children: list[_Element] = field(default_factory=list)

    @property
    def values(self) -> list[_Element]:
        return [child for child in self.children if child.tag != "void"]


def _parse_xml(path: Path, text: str) -> Any:
    parser = expat.ParserCreate()
    skipped_lines = text[: len(text) - len(text.lstrip())].count("\n")
    open_elements = [_Element("", {}, SourceLocation(path, 1))]

    def start_element(tag: str, attributes: dict[str, str]) -> None:
        element = _Element(tag, attributes, SourceLocation(path, parser.CurrentLineNumber + skipped_lines))
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def add_text(part: str) -> None:
        open_elements[-1].text += part

    def reject_doctype(*_: object) -> None:
        raise SourceLocation(path, parser.CurrentLineNumber).build_error("jEPlus writes no DOCTYPE, and none is read.")

    parser.StartElementHandler, parser.EndElementHandler = start_element, lambda _: open_elements.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = add_text, reject_doctype
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        location = SourceLocation(path, error.lineno + skipped_lines)
        raise location.build_error(f"this is not valid XML: {expat.ErrorString(error.code)}.") from None
    for element in open_elements[0].children[0].values:
        if element.attributes.get("class", "").startswith("jeplus.JEPlusProject"):
            return _BeanDecoder().decode_element(element)
    return None


class _BeanDecoder:
    """Reads the objects that XMLEncoder describes. They are shared by `id` and `idref`."""

    def __init__(self) -> None:
        self._by_id: dict[str, Any] = {}

    def decode_element(self, element: _Element) -> Any:
        attributes = element.attributes
        if "idref" in attributes:
            if attributes["idref"] not in self._by_id:
                raise element.location.build_error(f'no object has the id "{attributes["idref"]}".')
            return self._by_id[attributes["idref"]]
        if element.tag not in ("object", "array", "void"):
            return None if element.tag == "null" else element.text
        if attributes.get("method") == "valueOf" or "field" in attributes:  # a member of an enumeration
            member = attributes.get("field") or "".join(value.text for value in element.values[-1:])
            return self._by_id.setdefault(attributes.get("id", f"{id(element)}"), member)
        record = self._by_id[attributes.get("id", "")] = Record(element.location)
        for statement in (child for child in element.children if child.tag == "void"):
            self._apply_statement(statement, record)
        is_list = element.tag == "array" or "List" in attributes.get("class", "")
        if is_list or (record.items and all(item.key == "add" for item in record.items)):
            self._by_id[attributes.get("id", "")] = members = [item.value for item in record.items]
            return members
        return record

    def _apply_statement(self, statement: _Element, record: Record) -> None:
        attributes, values = statement.attributes, statement.values
        if attributes.get("method") == "getField" and values:  # the field's name, then a call that sets it
            for setting in statement.children:
                if setting.attributes.get("method") == "set" and len(setting.values) == 2:
                    record.items.append(
                        Item(values[0].text, self.decode_element(setting.values[1]), statement.location)
                    )
            return
        key = attributes.get("property") or attributes.get("method") or "add"
        # With no value, a property is fetched, and the statements within change what it holds.
        value = self.decode_element(values[-1] if values else statement)
        record.items.append(Item(key, value, statement.location))
