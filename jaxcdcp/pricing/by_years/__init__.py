"""Pricing a year table on its own years. On concrete values the sums over them are NumPy's."""
