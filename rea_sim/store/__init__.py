"""The SQLite database that stores runs. It does not depend on studies or simulators.

Begin with `store.py`. docs/developers/store-format.md describes the format.
"""
