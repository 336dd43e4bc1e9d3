"""The exact engine's premiums and Greeks on random inputs, against an independent SciPy route."""
