"""Simulators render a design to input files, run them in a directory, and read the output series."""
