"""The quadrature rules and tables that serve η-μ alone."""
