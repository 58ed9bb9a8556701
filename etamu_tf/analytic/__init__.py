"""The statistics of η-μ fading, as differentiable TensorFlow ops.

The work is done in float64, and a result has the widest floating dtype of the arguments. Small
results keep their relative accuracy until they underflow, and the logarithms and the AFD beyond.
No op uses a Bessel or incomplete gamma function, whose derivatives in the order TensorFlow lacks.

- At r = 0, the η-μ density and LCR are 0 for μ > ¼, finite at μ = ¼ and infinite below. With no
  Doppler, crossing rates are 0 and the AFD is infinite. Below μ = ½ the phase's densities are
  infinite on the axes, and large at a multiple of π/2 that floating point rounds.
- First and second derivatives are exact, at η = 1 too, and those of `quantile` up to the third.
  With a `correlation` there are only first ones, as there are in μ for the samples of `EtaMu`. At
  r = 0 and ∞ a first derivative has its limit if that is finite. Do not rely on any other there, on
  that of `quantile` at 0 or 1, or on that of an infinite result.
- After MRC and EGC, a CDF near 1 is good to 1e-8, and a result that fails its check of convergence
  is NaN. EGC is the dearest op. For identical branches, `mrc_equivalent` is far cheaper than MRC.
- Memory is bounded, except under a gradient or for a size that is unknown while tracing. For many
  levels, `tf.function(jit_compile=True)` is faster than an eager call. Under lognormal shadowing
  each value takes about 500 of the family's own.

Names load on first use. Only `EtaMu` loads TensorFlow Probability, which takes seconds.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
