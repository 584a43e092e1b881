"""The formula language: numbers, text and series. A formula is never passed to ``eval``.

Start with `functions.py`, the function table: a new function is one entry there. A formula (`formula.py`) is parsed
(`parser.py`), checked (`checking.py`) and evaluated (`evaluate.py`). Its values are terms (`terms.py`), which `rows.py`
aligns, using `dated/` for dated data. A study's formulas form a graph (`graph.py`), which `partition.py` splits into
the part that needs a run and the known part. `time_checks.py` rejects formulas that are invalid for the units and time
steps that `quantities.py` infers.
"""
