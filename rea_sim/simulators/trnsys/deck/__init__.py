"""Parsing, validating and editing a deck, and the semantics of its standard Types. Begin with `parser.py`."""
