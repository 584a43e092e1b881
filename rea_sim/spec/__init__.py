"""A study as typed data, and its TOML form. No model is read here. Start with `study_spec.py`."""
