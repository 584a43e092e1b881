"""Reading a run's log and printed tables. Begin with `table.py`."""
