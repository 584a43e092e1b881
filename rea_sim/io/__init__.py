"""Reading and writing of user files, including spreadsheets. Start with `text.py`."""
