"""The grey-box search against DFO-LS and the black-box search. See ``python -m benchmarks.greybox --help``."""
