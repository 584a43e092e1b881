"""Resolving and staging the files that a deck references. Begin with `staging.py`."""
