"""Static detection of editing errors in a deck's text."""

import difflib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from rea_sim.errors import StudyError, suggest_names
from rea_sim.simulators.trnsys.deck import components
from rea_sim.simulators.trnsys.deck.expressions import NUMBER, ExpressionError, evaluate_expression, find_names
from rea_sim.simulators.trnsys.deck.parser import Deck
from rea_sim.simulators.trnsys.deck.statements import Block, Token

_MAX_NAME_LENGTH = 20  # what version 17.02 keeps of a name; version 18 keeps more
_NAME = re.compile(r"[A-Z]\w*", re.ASCII)
_LINK = re.compile(r"\[(\d+),\d+\]")
_NOT_EVALUATED = re.compile(r"\b(?:AE|(?:EQ|NE|GT|GE)WARN)\s*\(", re.IGNORECASE)  # rare functions of TRNSYS
_STARTS_WITH_NUMBER = re.compile(rf"[+-]?{NUMBER}(?![^\s,])", re.ASCII)


@dataclass(frozen=True)
class DeckIssue:
    """An error in a deck, with a message for the user."""

    message: str
    fatal: bool  # TRNSYS is certain to stop on it


def find_issues(deck: Deck) -> Iterator[DeckIssue]:
    """Yield every issue in ``deck``, starting with those that may cause others."""
    yield from _find_count_mismatches(deck)
    yield from _find_surplus_values(deck)
    yield from _find_undefined_names(deck)
    yield from _find_malformed_expressions(deck)
    yield from _find_duplicate_names(deck)
    yield from _find_duplicate_numbers(deck)
    yield from _find_unassigned_files(deck)


def _find_count_mismatches(deck: Deck) -> Iterator[DeckIssue]:
    for block in deck.blocks:
        actual_count = len(block.items)
        if math.isinf(block.count) or actual_count == block.count:
            continue
        if block.unit is None and actual_count > block.count:
            extra = block.items[max(0, int(block.count))]
            yield DeckIssue(
                f'{extra.location}: "{extra.text}" is in no list of equations or constants: '
                f"{_describe_count_mismatch(block)}",
                fatal=True,
            )
        elif actual_count < block.count:
            # The values after INPUTS and LABELS vary by Type, so only the other lists are certain.
            fatal = block.item_kind not in ("initial values", "labels")
            yield DeckIssue(f"{block.header.location}: {_describe_count_mismatch(block)}", fatal)


def _describe_count_mismatch(block: Block) -> str:
    if block.count == 0 and "=" in block.header.text:
        return f"write EQUATIONS {len(block.items)} above it."
    owner = f" of {block.unit}" if block.unit else ""
    return (
        f'"{" ".join(block.header.text.split())}"{owner} announces {block.count:g} {block.item_kind}, and the deck '
        f"has {len(block.items)} there. Correct the count or the list."
    )


def _find_surplus_values(deck: Deck) -> Iterator[DeckIssue]:
    """Yield an issue for each value beyond a list's count. On the last line TRNSYS ignores them silently."""
    for block, word in deck.surplus:
        if block.item_kind in ("parameters", "derivatives") and _is_value(deck, word.text):
            yield DeckIssue(
                f'{word.location}: "{word.text}" is past the {block.count:g} {block.item_kind} of {block.unit}, so '
                "it is not read.",
                fatal=False,
            )
    lines = {line: number for number, line in enumerate(deck.lines)}
    list_ends = {(b.items[-1].file, b.items[-1].line): b for b in deck.blocks if b.unit and b.items}
    for line in deck.unparsed_lines:
        previous_line = deck.lines[lines.get(line, 0) - 1]
        preceding_block = list_ends.get((previous_line.file, previous_line.line))
        if preceding_block and _is_value(deck, line.text) and not _contains_labels(preceding_block):
            yield DeckIssue(
                f'{line.location}: "{line.text[:40]}" is past the {preceding_block.count:g} '
                f"{preceding_block.item_kind} of "
                f'{preceding_block.unit}. Increase the count in "{preceding_block.header.text}", or delete the line.',
                fatal=False,
            )


def _is_value(deck: Deck, text: str) -> bool:
    # LIST and MAP are statements of one word, whatever the deck's constants are called.
    is_constant = text.upper() in deck.definitions and text.upper() not in ("LIST", "MAP")
    return is_constant or bool(_STARTS_WITH_NUMBER.match(text))


def _contains_labels(block: Block) -> bool:
    is_printer = block.unit is not None and block.unit.type in components.PRINTERS
    return block.item_kind == "labels" or (block.item_kind == "initial values" and is_printer)


def _iter_expressions(deck: Deck) -> Iterator[tuple[Token, str]]:
    """Yield each token at which TRNSYS requires a value, with its expression."""
    words = [assignment.logical_unit for assignment in deck.assignments]
    words += [definition.value for definitions in deck.definitions.values() for definition in definitions]
    for unit in deck.units:
        words += [*unit.parameters, *unit.derivatives]
        yield from zip(unit.sources, unit.inputs, strict=True)
    yield from ((word, word.text) for word in words)


def _find_undefined_names(deck: Deck) -> Iterator[DeckIssue]:
    defined_names = [definitions[0].name.text for definitions in deck.definitions.values()]
    known = {"TIME", "CONST", *deck.definitions}
    truncated_names = {name[:_MAX_NAME_LENGTH] for name in known} if _truncates_names(deck) else set()
    units = {unit.number for unit in deck.units}
    # A building can define its own output names, such as TAIR_Office.
    has_building = any(unit.type == components.BUILDING for unit in deck.units)
    seen = set()
    for word, expression in _iter_expressions(deck):
        for name in find_names(expression):
            if name in known or name in seen or name[:_MAX_NAME_LENGTH] in truncated_names:
                continue
            seen.add(name)
            link = _LINK.fullmatch(name)
            if link and int(link[1]) not in {0, *units}:
                yield DeckIssue(
                    f"{word.location}: {name} is an output of unit {int(link[1])}, which does not exist.", True
                )
            elif _NAME.fullmatch(name):
                is_uncertain = has_building and "_" in name
                if not is_uncertain or _is_misspelling(deck, name):
                    yield DeckIssue(_format_undefined_error(word, name, defined_names), fatal=not is_uncertain)
    for unit in deck.units:
        # A Type that is not known here may take labels in place of initial values.
        for word in unit.initial if unit.type not in components.PRINTERS else ():
            name = word.text.upper()
            if _NAME.fullmatch(name) and name not in known | seen and _is_misspelling(deck, name):
                yield DeckIssue(_format_undefined_error(word, name, defined_names), fatal=False)


def _is_misspelling(deck: Deck, name: str) -> bool:
    return bool(difflib.get_close_matches(name, deck.definitions, n=1, cutoff=0.8))


def _format_undefined_error(word: Token, name: str, known: list[str]) -> str:
    original_name = re.search(rf"(?<!\w){name}(?!\w)", word.text, re.IGNORECASE)
    name = original_name[0] if original_name else name
    return f'{word.location}: "{name}" is not defined as a constant or an equation.{suggest_names(name, known)}'


def _find_malformed_expressions(deck: Deck) -> Iterator[DeckIssue]:
    for definition, *_ in deck.definitions.values():
        name, text = definition.name, definition.value.text
        try:
            if not _NOT_EVALUATED.search(text):
                evaluate_expression(text, lambda _: 1.0)
        except ExpressionError as error:
            yield DeckIssue(f'{name.location}: the equation "{name.text}" may be invalid: {error}.', fatal=False)


def _truncates_names(deck: Deck) -> bool:
    return deck.version is None or deck.version < 18


def _find_duplicate_names(deck: Deck) -> Iterator[DeckIssue]:
    first: dict[str, str] = {}
    for name, (definition, *redefinitions) in deck.definitions.items():
        original_name = definition.name.text
        other = first.setdefault(name[:_MAX_NAME_LENGTH], original_name)
        if redefinitions:
            yield DeckIssue(
                f'{redefinitions[0].name.location}: "{original_name}" is defined again, which TRNSYS refuses.', False
            )
        elif other != original_name and _truncates_names(deck):
            yield DeckIssue(
                f'{definition.name.location}: "{original_name}" and "{other}" agree in their first {_MAX_NAME_LENGTH} '
                "characters, which is all that TRNSYS 17 reads.",
                fatal=False,
            )


def _find_duplicate_numbers(deck: Deck) -> Iterator[DeckIssue]:
    headers: dict[int, Token] = {}
    for unit in deck.units:
        first = headers.setdefault(unit.number, unit.header)
        if first != unit.header:
            yield DeckIssue(
                f"{unit.header.location}: there is already a unit {unit.number}, at {first.location}.", True
            )
    paths: dict[float, Token] = {}
    for assignment in deck.assignments:
        number, path = deck.evaluate_constant(assignment.logical_unit.text), assignment.path
        if number and number > 0 and paths.setdefault(number, path).text.lower() != path.text.lower():
            yield DeckIssue(
                f'{path.location}: logical unit {number:g} is assigned twice, to "{paths[number].text}" and to '
                f'"{path.text}". Give each file a number of its own.',
                fatal=False,
            )


def _find_unassigned_files(deck: Deck) -> Iterator[DeckIssue]:
    supplied = {file.unit.number for file in components.list_assigned_files(deck) if file.unit and not file.written}
    for unit in deck.units:
        if components.requires_input_file(unit) and unit.number not in supplied:
            yield DeckIssue(f"{unit.header.location}: {unit} reads a file, and no ASSIGN gives it one.", fatal=False)


def find_period_error(deck: Deck) -> str | None:
    """Return the reason why ``deck`` has no valid simulation period, or None."""
    try:
        deck.get_period()
    except StudyError as error:
        return str(error)
    return None
