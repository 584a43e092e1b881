"""Adapts a study to the ``CompositeObjective`` of search/base.py. The entry point is ``study_split.py``."""
