"""Regimes, drawing rows, labelling them, and storing the result."""
