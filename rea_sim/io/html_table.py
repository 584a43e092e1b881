"""Small HTML tables that inherit a notebook's style. All text is escaped."""

import html
from collections.abc import Iterable, Sequence

MAX_ROWS = 40


def escape_text(text: str) -> str:
    """Escape ``text``. Jupyter renders text between two dollar signs as math unless a tag separates them."""
    return html.escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def render_paragraph(text: str) -> str:
    return f'<p style="white-space: pre-wrap">{escape_text(text)}</p>'


def render_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Render ``rows``, with the first cell of each as its heading. Rows beyond `MAX_ROWS` are only counted."""
    all_rows = list(rows)
    lines = [
        f"<thead>{_render_row(header, 'th')}</thead><tbody>",
        *(_render_row(row, "td") for row in all_rows[:MAX_ROWS]),
    ]
    if len(all_rows) > MAX_ROWS:
        lines.append(_render_row([f"and {len(all_rows) - MAX_ROWS:,} more", *[""] * (len(header) - 1)], "td"))
    return f"<table>{''.join(lines)}</tbody></table>"


def _render_row(cells: Sequence[str], tag: str) -> str:
    value_cells = "".join(f'<{tag} style="text-align: right">{escape_text(cell)}</{tag}>' for cell in cells[1:])
    return f'<tr><th style="text-align: left">{escape_text(cells[0])}</th>{value_cells}</tr>'
