"""Regenerates the tables of docs/developers/paper.md: those of Fong, Hanby and Chow (2008) beside ours."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import paper_table_2, paper_table_3, paper_table_a2

TABLES = ("a2", "3", "2")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="a2, 2 or 3; default: all")
    parser.add_argument("--runs", type=int, help="for Tables A2 and 3; default: the paper's 50 and 10")
    parser.add_argument("--weather", type=Path, default=paper_table_2.HONG_KONG, help="for Table 2")
    parser.add_argument("--workers", type=int, help="for Table 2; default: the usable cores")
    parser.add_argument("--store", type=Path, help="keep the simulations here, to carry on after a break")
    options = parser.parse_args()
    tables = [table.lower() for table in options.tables] or TABLES
    if unknown := set(tables) - set(TABLES):
        parser.error(f"there is no table {min(unknown)}; choose from a2, 2 and 3")
    if "2" in tables and not options.weather.is_file():
        parser.error(f"Table 2 needs {options.weather.name}; give it with --weather, or name the tables: a2 3")
    with tempfile.TemporaryDirectory() as scratch:
        directory = options.store or Path(scratch)
        if "a2" in tables:
            paper_table_a2.main(options.runs)
        if "3" in tables:
            paper_table_3.main(directory, options.runs)
        if "2" in tables:
            paper_table_2.main(options.weather.resolve(), directory, options.workers)


if __name__ == "__main__":
    main()
