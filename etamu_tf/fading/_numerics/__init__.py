"""Arithmetic and random numbers in the forms that XLA compiles well."""
