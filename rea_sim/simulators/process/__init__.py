"""Starting a simulator process so that it never outlives its run.

Begin with `launch.py`, which runs one program with a timeout. `child.py` wraps a running process, and `supervisor.py`
owns those of a study. If the study's process is killed, `watchdog.py` terminates them, as `job_object.py` also does on
Windows.
"""
