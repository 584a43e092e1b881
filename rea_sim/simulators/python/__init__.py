"""Kind ``python``: a user-defined function as the simulator.

Begin with `kind.py`. `sources.py` finds the function's source files, `calling.py` calls it in a separate process, and
`returned.py` reads its return value.
"""
