"""The gains of each general family, in a module of the family's name.

Such a module has a function `gains(family, source)`, which builds them from the η-μ draws of a
`Source`. The family's values are float64 arrays or tensors that broadcast to the rows.
"""
