"""The evolutionary algorithms of Fong, Hanby and Chow (2008), which docs/developers/paper.md reproduces.

Begin with ``operators.py``, which holds the paper's equations 1 to 4. ``rea.py`` and ``sga.py`` create and
select offspring, within the loop over epochs of ``epochs.py``. ``ranking.py`` ranks the designs.
"""
