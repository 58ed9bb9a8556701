"""Counters of level and phase crossings, with their sampling errors."""
