"""``guided-rea`` for a study with scenarios: it selects the scenario of each run as well as its design.

docs/developers/scenario-search.md has the method. A *pair* is a design in one scenario. A design is
*complete* once it has been run in every scenario, and only then are its goals reported. Read in this order:

1. ``base.py``: the inputs of the search.
2. ``search.py``: when to explore with single pairs, and when to complete a design.
3. ``candidate_selector.py``: selects the incumbent and its challenger.
4. ``goal_posterior.py``: a design's goals over all scenarios, from the runs of ``run_table.py``.
"""
