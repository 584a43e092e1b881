"""Kind ``command``: any program that reads text files and writes CSV, a table, JSON or plain text.

Begin with `kind.py`. `inputs.py` collects the files of a run, and `reading.py` reads the program's output.
"""
