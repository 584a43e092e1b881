"""Formatting an imported study as study.toml, with its notes at the top."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from rea_sim.importing.study_builder import DESIGNS_FILE, StudyBuilder, StudyEntry
from rea_sim.simulators.starter_text import format_comment, format_toml_entry, format_toml_key, format_toml_value
from rea_sim.spec.starter import STUDY_FILE_NAME

_WIDTH = 108
_TABLES = ("variables", "parameters", "outputs", "metrics")


def render_study_files(study: StudyBuilder) -> dict[str, bytes]:
    """Return all files to write to the study directory, by name."""
    return {**study.files, STUDY_FILE_NAME: "\n".join([*_iter_study_lines(study), ""]).encode(errors="replace")}


def build_command(study: StudyBuilder, directory: Path) -> list[str]:
    """Return the command that is closest to the project's run, for a study in ``directory``."""
    verb, *flags = study.command
    return [
        "rea-sim",
        verb,
        str(directory / STUDY_FILE_NAME),
        *(str(directory / f) if f == DESIGNS_FILE else f for f in flags),
    ]


def _iter_study_lines(study: StudyBuilder) -> Iterator[str]:
    yield format_comment(f"Imported from the {study.tool} project {study.format_path(study.project)}")
    yield from map(format_comment, textwrap.wrap(study.description, _WIDTH))
    yield format_comment(f"The nearest to what it does: {' '.join(build_command(study, Path()))}")
    yield from (format_comment(line).rstrip() for line in iter_note_lines(study, _WIDTH))
    yield from ("", "[simulator]", *(format_toml_entry(key, value) for key, value in study.simulator.items()))
    yield "timeout = 3600  # seconds for one run"
    for table in _TABLES:
        entries = {name: entry for name, entry in study.entries.items() if entry.table == table}
        yield from ("", f"[{table}]") if entries else ()
        for name, entry in entries.items():
            yield _annotate_line(format_toml_entry(name, _compact_content(entry)), entry)
    if study.goals or study.search:
        yield from ("", "[optimize]")
        for key in ("minimize", "constraints"):
            yield from _iter_goal_lines(key, [goal for goal in study.goals if goal.table == key])
        yield from (format_toml_entry(key, value) for key, value in study.search.items())


def iter_note_lines(study: StudyBuilder, width: int) -> Iterator[str]:
    """Yield the notes as lists under their headings, each heading after an empty line."""
    for requires_action, heading in ((True, "To do:"), (False, "What differs from the project:")):
        notes = [f"- {note.location}: {note.text}" for note in study.notes if note.requires_action == requires_action]
        yield from ("", heading) if notes else ()
        for note in notes:
            yield from textwrap.wrap(
                note, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
            )


def _compact_content(entry: StudyEntry) -> object:
    """Return the content of ``entry`` without empty keys. A lone formula is written without a table."""
    if not isinstance(entry.content, Mapping):
        return entry.content
    keys = {key: value for key, value in entry.content.items() if value != ""}
    return keys["formula"] if list(keys) == ["formula"] else keys


def _annotate_line(line: str, entry: StudyEntry) -> str:
    line += "  " + format_comment(": ".join(filter(None, [str(entry.location), entry.description])))
    return format_comment(line) if entry.is_disabled else line


def _iter_goal_lines(key: str, goals: Sequence[StudyEntry]) -> Iterator[str]:
    if key == "minimize" and len(goals) == 1:
        yield _annotate_line(format_toml_entry(key, goals[0].content), goals[0])
    elif goals:
        yield f"{format_toml_key(key)} = ["
        yield from ("    " + _annotate_line(format_toml_value(goal.content) + ",", goal) for goal in goals)
        yield "]"
