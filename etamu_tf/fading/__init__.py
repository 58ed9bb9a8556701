"""Stateless generators: a seed and parameters give complex gains."""
