"""Removal of absolute paths, and of the user names in them, from the text of reports and exports."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, cast

_SEPARATOR = r"[\\/]++"  # repr() and JSON double each backslash
_HOME_PARENTS = r"home\d*|users|documents and settings"
# A directory name may contain spaces, so it ends only at the next separator. Text between two paths is no
# directory name: it follows a file extension, contains ";" or ": ", or ends with a space or a bracket.
_WORD = r"""(?![^\s\\/]*\w\.(?:[a-z]\w{1,3}|epjson)[,.')]*\s)[^\s\\/:;*?"<>|]++"""
_DIRECTORY = rf"""(?:(?:{_WORD}\ +){{1,16}})?[^\s\\/:*?"<>|]++(?<![(\['=,])"""
_PATH = re.compile(
    rf"""
    (?:
        (?<!\w)(?:file|smb|afp|nfs):{_SEPARATOR}(?:[a-z]:{_SEPARATOR})?     # URL of a file
      | (?:[\\/]{{2,4}}[?.]{_SEPARATOR}|(?<![^\W_]))[a-z]:{_SEPARATOR}      # drive
      | (?<![\w\\/:.])(?:\\{{2,4}}(?:\?\\+UNC\\+)?|//)[\w.$@-]+{_SEPARATOR}  # UNC server
      | (?<![\w\\/])~(?:[a-z_][\w.-]*)?{_SEPARATOR}                         # home directory
      | (?<![\w.\\/])(?:\.\.{_SEPARATOR})++(?=(?:[^\s\\/]+{_SEPARATOR})*?(?:{_HOME_PARENTS})[\\/])
      | (?<![\w\\])\\{{1,2}}(?=(?:{_HOME_PARENTS})\\)                       # root of the current drive
      | (?:(?<=<)|(?<=\\[nt])|(?<=\.\.\.))/(?=(?:{_HOME_PARENTS})/)          # after markup or an ellipsis
      | (?<![\w.-])[\w.-]++@[\w.-]++:~?{_SEPARATOR}                         # user@host:
      | (?P<posix>(?:(?<![\w\\/)\]}}<%$€£*~])(?<!\.\.)(?<![\s"'(]\.)(?<!^\.)|(?<=\s-[a-z]))/(?!/))
    )
    (?P<directories>(?:{_DIRECTORY}{_SEPARATOR})*+)
    (?P<name>[^\s\\/:;,*?"<>|]*(?<![.')\]}}`]))?
    (?P<suffix>(?:\ [\w-]+){{1,3}}(?=["'](?!\w))|(?-i:\ [A-Z][\w'-]+)*)     # of a name with spaces
    """,
    re.IGNORECASE | re.VERBOSE,
)
_TOP_LEVEL = re.compile(
    rf"{_HOME_PARENTS}|root|tmp|var|opt|usr|srv|mnt|media|volumes|scratch|data|work|projects?|net|nfs",
    re.IGNORECASE,
)
_NON_NUMERIC_NAME = re.compile(r"(?![\d.]+(e\d*)?\ *([-+^)]|$))[\w.]", re.IGNORECASE)
_FILE_NAME = re.compile(r".+\.[a-z]\w*", re.IGNORECASE)


def redact_paths[T](content: T, base_directory: Path | None = None, distinct: Iterable[object] = ()) -> T:
    """Return ``content`` with no absolute path in any of its strings.

    A path under ``base_directory`` becomes relative to it. Any other POSIX, Windows, UNC or ``~`` path
    becomes ".../name", or "..." if its last component may be a user name.

    Args:
        content: A string, or mappings, lists, tuples and dataclasses that contain strings at any depth.
        base_directory: The absolute path of the study's directory.
        distinct: Values that must stay distinguishable, such as the choices of the variables. The second
            one that is redacted to ".../site.epw" becomes ".../site.epw (2)".
    """
    if isinstance(content, str) and "/" not in content and "\\" not in content:
        return content
    prefixes = [
        (_compile_prefix(directory), replacement)
        for directory, replacement in ((base_directory, ""), (_get_home_directory(), "~/"))
        if directory and directory.is_absolute() and directory.name
    ]

    def redact_text(text: str) -> str:
        if "/" not in text and "\\" not in text:
            return text
        for pattern, replacement in prefixes:
            text = pattern.sub(rf"{replacement}\g<rest>", text) if replacement else pattern.sub(_relativize, text)
        return _PATH.sub(_redact_match, text)

    aliases: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for value in dict.fromkeys(value for value in distinct if isinstance(value, str)):
        redacted = redact_text(value)
        counts[redacted] += 1
        if counts[redacted] > 1 and redacted != value:
            aliases[value] = f"{redacted} ({counts[redacted]})"

    def redact_value(value: Any) -> Any:
        if isinstance(value, float):  # most values of a table or a chart
            return value
        if isinstance(value, str):
            for path in sorted(aliases, key=len, reverse=True):
                value = value.replace(path, aliases[path])
            return redact_text(value)
        if isinstance(value, Mapping):
            return {redact_value(key): redact_value(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return type(value)(map(redact_value, value))
        if is_dataclass(value) and not isinstance(value, type):
            return replace(value, **{f.name: redact_value(getattr(value, f.name)) for f in fields(value)})
        return value

    return cast("T", redact_value(content))


def is_home_directory(directory: Path) -> bool:
    """Return whether the name of ``directory`` is a user name."""
    return directory == _get_home_directory() or bool(re.fullmatch(_HOME_PARENTS, directory.parent.name, re.IGNORECASE))


def _get_home_directory() -> Path:
    """Unlike ``Path.home``, this does not raise for a user who has none, as in some containers."""
    return Path(os.path.expanduser("~"))  # noqa: PTH111


def _compile_prefix(directory: Path) -> re.Pattern[str]:
    """Match ``directory`` with either separator and in any case: EnergyPlus prints names in upper case."""
    components = _SEPARATOR.join(map(re.escape, re.split(r"[\\/]+", str(directory))))
    ending = rf"""(?:{_SEPARATOR}(?P<rest>[^\s\\/])|(?=$|["',:;)\n]|\.?\s(?![^\s\\/]*[\\/])|\.$))"""
    return re.compile(rf"(?<![\w.\\/])(?:[\\/]{{2,4}}\?[\\/]+)?{components}{ending}", re.IGNORECASE)


def _relativize(match: re.Match[str]) -> str:
    return match["rest"] or "."


def _redact_match(match: re.Match[str]) -> str:
    directories, name = re.split(_SEPARATOR, match["directories"])[:-1], match["name"] or ""
    is_file = bool(_FILE_NAME.fullmatch(name))
    if match["posix"]:
        # "kWh /m2/yr" and "cost /area/years" are divisions.
        first = directories[0] if directories else ""
        is_known = _TOP_LEVEL.fullmatch(first) or (first.strip(".") and os.path.isdir(f"/{first}"))  # noqa: PTH112
        is_deep = len(directories) > 1 and " " not in directories[1]
        if not (is_known or (_NON_NUMERIC_NAME.match(first) and (is_file or is_deep))):
            return match[0]
    if directories and re.fullmatch(_HOME_PARENTS, directories[-1], re.IGNORECASE):
        return "..."
    # The extension of "annual results.csv" comes after the match.
    if is_file or re.match(r"(?: [\w()-]+){1,4}\.[A-Za-z]", match.string[match.end("name") :] if name else ""):
        return f".../{name}{match['suffix']}"
    return "..."
