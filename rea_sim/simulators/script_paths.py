"""The paths of the files that a command line, or a script in any language, may read."""

import re

from rea_sim.io.text import is_text

_SOURCE_CODE = (".py", ".sh", ".r", ".m", ".jl", ".js", ".rb", ".pl", ".ps1", ".bat", ".cmd", ".awk", ".lua")
_FILE_NAME = re.compile(
    r"""["']([^"'\n]{1,200}\.[A-Za-z]\w{0,7})["']"""
    r"""|(?<![\w./\\-])((?:[A-Za-z]:(?=[/\\])|~(?=/))?[\w./\\~-]{1,200}\.[A-Za-z]\w{0,7})"""
)
_WORD = r"""(?:"[^"\n]*"|'[^'\n]*'|[^\s;&|]+)"""
_WRITTEN_PATH = re.compile(
    rf"""(?<![a-zA-Z"'])>>?\s*{_WORD}"""  # a redirection
    r"""|(["'])[^"'\n]+\1,\s*["'][wa]"""  # a call of open() for writing
    rf"|(?:\b(?:tee|touch|rm|del|(?:Add|Set)-Content|Out-File)(?: +-\w+)*|\s(?:-o|--out\w*))[ =]+{_WORD}"
    rf"|(?:\b(?:write\w*|save\w*|append\w*|sink)[.\w]*\()[^\n]*"
)
_COPY_TARGET = re.compile(rf"\b(?:cp|mv|copy|move) (?:[^\n;&|]* )?({_WORD})[ \t]*(?=[;&|\r\n]|$)")
_ASSIGNMENT = re.compile(
    r"""^[ \t]*(?:export +|set +"?|readonly +|\$)?(\w+) *= *["']?([^"'\r\n;]+)""",
    re.MULTILINE | re.IGNORECASE,
)
_VARIABLE = re.compile(r"\$\{(\w+)\}|\$(\w+)|%(\w+)%")
_COMMENT = re.compile(r"^[ \t]*(#|::|rem\b|//).*", re.MULTILINE | re.IGNORECASE)


def is_script(name: str, data: bytes) -> bool:
    return (name.lower().endswith(_SOURCE_CODE) or data.startswith(b"#!")) and is_text(data)


def list_file_names(text: str) -> list[str]:
    """Return each word or quoted string of ``text`` that has a file name's suffix."""
    names = ((quoted or bare).replace("\\", "/") for quoted, bare in _FILE_NAME.findall(text))
    return sorted({name.removeprefix("./") for name in names})


def list_read_paths(script: str) -> list[str]:
    """Return the file names in ``script``, with its variables expanded, except those that it writes to."""
    variables = {"HOME": "~", "USERPROFILE": "~"}

    def expand_variables(text: str) -> str:
        return _VARIABLE.sub(lambda match: variables.get(match[match.lastindex or 0], match[0]), text)

    script = _COMMENT.sub("", script)
    for name, value in _ASSIGNMENT.findall(script):
        variables[name] = expand_variables(value.strip())
    script = expand_variables(re.sub(r'("\$\{?\w+\}?)"(/[\w./-]+)', r'\1\2"', script))  # as in "$DATA"/a.csv
    written = [*(match[0] for match in _WRITTEN_PATH.finditer(script)), *_COPY_TARGET.findall(script)]
    return sorted(_list_all_names(script) - _list_all_names("\n".join(written)))


def _list_all_names(text: str) -> set[str]:
    """Also return the names within a quoted string, which may be a whole command."""
    return {*list_file_names(text), *list_file_names(re.sub("[\"']", " ", text))}
