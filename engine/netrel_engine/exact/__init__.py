"""Exact methods: BAT, bounded BAT and the decision diagram."""
