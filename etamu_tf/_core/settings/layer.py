"""What the fading layer of Keras and the fading module of PyTorch share."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from etamu_tf._core import arguments, checks
from etamu_tf._core.correlation import check_correlation
from etamu_tf._core.mixing import check_mixing

# A trainable parameter is stored as a logarithm. These bounds keep it inside the generator's range.
LOG_RANGES = {"eta": (-20, 20), "mu": (-9, 9), "omega": (-69, 69), "max_doppler": (-69, 69)}
NAMES = tuple(LOG_RANGES)


def check_layer(
    given: dict[str, Any],
    options: dict[str, Any],
    *,
    sampling_frequency: Any,
    num_branches: Any,
    seed: Any,
    correlation: Any,
    mixing: Any,
    precision: Any,
) -> None:
    """`given` holds the `NAMES`, and `options` the format, the phase and the spectrum."""
    checks.check_choice("precision", precision, checks.PRECISIONS)
    checks.check_count("num_branches", num_branches)
    arguments.check_model(given, [None, num_branches], **options)
    arguments.check_rate(arguments.rate_for(given["max_doppler"], sampling_frequency))
    if correlation is not None:
        check_correlation("correlation", correlation, num_branches)
    check_mixing(mixing)
    if seed is not None:
        checks.check_count("seed", seed, 0, 2**31 - 1)


def trainable_names(names: Collection[str]) -> list[str]:
    """In the order of `NAMES`."""
    names = [names] if isinstance(names, str) else names
    for name in names:
        checks.check_choice("each of trainable_parameters", name, NAMES)
    return [name for name in NAMES if name in names]


def is_correlation(name: str, format: int) -> bool:
    """Whether the parameter is tanh(weight/2), and not exp(weight)."""
    return (name, format) == ("eta", 2)


def starting_weight(name: str, value: Any, format: int) -> np.ndarray:
    given, (low, high) = np.asarray(checks.known_value(value), float), LOG_RANGES[name]
    positive = (1 + given) / (1 - given) if is_correlation(name, format) else given
    if not np.all((math.exp(low) <= positive) & (positive <= math.exp(high))):
        ends = np.array([low, high])
        limits = np.tanh(ends / 2) if is_correlation(name, format) else np.exp(ends)
        raise ValueError(
            f"a trainable {name} must start from {limits[0]:.10g} to {limits[1]:.10g}; got {given}"
        )
    return np.log(positive)
