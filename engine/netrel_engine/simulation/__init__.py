"""Simulation methods, all on one bit-parallel sampler and connectivity kernel."""
