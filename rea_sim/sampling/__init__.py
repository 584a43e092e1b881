"""Sampling designs for a sweep, Morris screening and Sobol indices. This package starts no simulation.

The entry point is `samples.py`.
"""
