"""Scheduling and deduplicating runs for the commands eval, sweep and run.

The entry point is `scheduler.py`, which all three use. `optimise.py` and `dispatch.py` contain the search loop.
"""
