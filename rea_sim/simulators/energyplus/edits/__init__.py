"""Applying one design's edits to an EnergyPlus model.

Begin with `sequence.py`, which orders a study's edits and measures. `fields.py` applies `set`, `scale` and `offset` to
the fields that `targets.py`, `loads.py` and `schedules.py` resolve.
"""
