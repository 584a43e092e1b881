"""Substituting the mock simulator for a real one. Begin with `adapter.py`."""
