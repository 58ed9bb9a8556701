"""Gains as files for other tools."""
