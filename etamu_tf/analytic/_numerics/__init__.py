"""Quadrature rules, transforms and interpolation, which know no public argument."""
