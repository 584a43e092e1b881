"""The [calibrate] table: its objective (``targets.py``), and its user-facing result (``result.py``).

``analysis/calibration`` computes that result from the stored runs.
"""
