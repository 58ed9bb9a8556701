"""The gains of each general family, in a module of the family's name.

Such a module has:

- `gains(family, source)`, which builds the gains from the η-μ draws of a `Source`. The family's
  values are float64 arrays or tensors that broadcast to the rows.
- `memory(family)`, the `Memory` that a stream of it needs.
- `is_gaussian(family)`, whether the gain is known to be a complex Gaussian process, for which the
  two models of correlated antennas are the same.

`_lognormal` puts any of them under lognormal shadowing.
"""
