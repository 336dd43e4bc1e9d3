"""Pricing a contract that has no exact value, by what it pays on simulated events."""
