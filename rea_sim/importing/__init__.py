"""Importing a GenOpt or jEPlus project as a commented study. Begin with `projects.py`.

A project's files are parsed into `Record`s with source locations. Each tool's package fills a `StudyBuilder` from them,
with a note for everything that is not translated exactly. No program, script or class that a project references is ever
executed.
"""
