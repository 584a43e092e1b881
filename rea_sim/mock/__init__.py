"""The mock simulator: a program that is reached only through a subprocess, as a real simulator is.

Begin with `program.py`. It dispatches a run to `trnsys.py`, `energyplus.py` or `command.py`, which write that
simulator's files. The numbers come from the study's function (`function.py`), or from the mock's own physics
of a solar water heater:

    signals.py, system.py, solar.py     a deck's units and equations, and the models of its Types
    epw.py, gaps.py, sky.py             the weather, and the radiation on a plane
    collector.py, loop.py               the collector, and the loop with its tank through time

The study's side of it is in `rea_sim/simulators/mocking/`.
"""
