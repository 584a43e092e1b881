"""``python -m rea_sim`` is the ``rea-sim`` command."""

from rea_sim.cli import main

main()
