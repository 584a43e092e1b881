"""Analysis of a study's stored runs, for reports and exports. The entry point is `results.py`."""
