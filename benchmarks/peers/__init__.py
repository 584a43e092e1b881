"""guided-rea against other optimisers at equal calls: ``python -m benchmarks.peers --help``."""
