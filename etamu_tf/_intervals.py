"""The confidence interval of a count whose terms differ in size, as the error rates need it."""

from typing import Any

import numpy as np
from scipy import special

CONFIDENCE = 0.95
TAIL = (1 - CONFIDENCE) / 2


def gamma_interval(total: Any, variance: Any, more: Any) -> tuple[Any, Any]:
    """Fay and Feuer's ends for a `total`, as quantiles of gamma distributions.

    The high end adds one term of the size `more`, which the sample may have missed.
    """
    low = _quantile(TAIL, total, variance) if np.all(variance) else 0.0 * total
    return low, _quantile(1 - TAIL, total + more, variance + more**2)


def _quantile(p: float, mean: Any, variance: Any) -> Any:
    return special.gammaincinv(mean**2 / variance, p) * variance / mean
