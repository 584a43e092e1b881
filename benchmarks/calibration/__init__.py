"""Coverage of a calibration's 90 % intervals for known true parameters. See ``__main__.py``."""
