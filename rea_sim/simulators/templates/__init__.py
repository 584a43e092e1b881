"""Rendering a design into a text file, through placeholders or Jinja. Begin with `placeholders.py`."""
