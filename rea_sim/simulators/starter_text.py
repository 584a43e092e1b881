"""TOML formatting for study templates. Strings from the user's model are always escaped."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rea_sim.simulators.base import Value
from rea_sim.simulators.templates.placeholders import format_model_value


def format_toml_value(value: Value) -> str:
    return format_model_value(value, lambda text: json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f"))


def format_toml_key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else format_toml_value(name)


def format_toml_entry(name: str, content: Any) -> str:
    """Format ``name = content`` on one line. ``content`` may contain lists and tables."""
    return f"{format_toml_key(name)} = {_format_inline(content)}"


def _format_inline(content: Any) -> str:
    if isinstance(content, Mapping):
        entries = ", ".join(format_toml_entry(name, inner) for name, inner in content.items())
        return f"{{ {entries} }}" if entries else "{}"
    if isinstance(content, list | tuple):
        return "[" + ", ".join(map(_format_inline, content)) + "]"
    return format_toml_value(content)


def format_comment(text: str) -> str:
    return "# " + "".join(character if character.isprintable() else " " for character in text)


def format_relative_path(directory: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.absolute().parent.resolve() / path.name, directory.resolve())).as_posix()
    except ValueError:  # another drive
        return path.absolute().as_posix()
