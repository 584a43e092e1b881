"""The analysis of a calibration's stored runs: the goodness of fit and the variables' uncertainty.

Begin with ``assessment.py``. ``intervals.py`` samples the likelihood of ``posterior.py``, which combines the
emulator (``surrogates/kriging.py``) with a noise model. The equations are in docs/developers/calibration.md.
"""
