"""A study with its models loaded and validated, which renders and scores any design. Start with `problem.py`."""
