"""Requesting outputs from EnergyPlus, and reading them.

Begin with `study_outputs.py`, the simulator's interface to this package. `output.py` defines an entry of [outputs], and
`output_types.py` maps each type of entry to its request and read functions.
"""
