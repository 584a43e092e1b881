"""Human-readable formatting of numbers and durations."""

from collections.abc import Sequence


def format_value(value: object) -> str:
    """Format ``value`` with six significant digits, without an exponent for ordinary magnitudes."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    # Adding 0.0 turns -0.0 into 0.0.
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e12 else f"{value + 0.0:.6g}"


def format_rounded(value: float) -> str:
    """Format ``value`` for a headline: four significant digits, or all its integer digits."""
    return f"{value:,.0f}" if 999.95 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"


def truncate_text(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "\N{HORIZONTAL ELLIPSIS}"


def join_names(names: Sequence[str], max_count: int = 6) -> str:
    """Join ``names`` as in "a, b and c", with at most ``max_count`` items."""
    items = [*names[: max_count - 1], f"{len(names) - max_count + 1:,} more"] if len(names) > max_count else list(names)
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def format_percent(fraction: float) -> str:
    """Format ``fraction`` (0 to 1) as a percentage. A value below 1 is never rounded to 100 %."""
    return "over 99 %" if 0.995 <= fraction < 1 - 1e-12 else f"{100 * fraction:.0f} %"


def format_duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def format_count(number: int, noun: str) -> str:
    """Format ``number`` with ``noun``, as in "1 run" and "1,200 runs"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
