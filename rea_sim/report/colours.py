"""The semantic colours shared by all charts and tables."""

BASELINE = "#d9822b"
BEST = ("#0b6e75", "#6b4fa3", "#2f6fc1")  # the best design in each objective
FEASIBLE, INFEASIBLE, FAILED = "#5aa5b5", "#a4abb3", "#c0392b"
FOREGROUND = "#1d2733"
