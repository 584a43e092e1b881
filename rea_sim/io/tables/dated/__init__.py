"""Conversion of table rows with user-named date columns to intervals of standard time.

`columns.py` finds the cells, `timestamps.py` parses them as wall-clock times, `clock.py` converts those to standard
time, and `intervals.py` computes each row's interval. Any ambiguity raises an error with its line number.
"""
