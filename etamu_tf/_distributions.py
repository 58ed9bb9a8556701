"""Parameters that are scalar distributions, of TensorFlow Probability or of PyTorch.

This module imports neither library. Whoever has such a distribution has loaded its library.
"""

import contextlib
import functools
import math
import sys
import weakref
from typing import Any, NamedTuple

import numpy as np

from etamu_tf import _checks as checks

# It lies in the range of every parameter, and stands for a distribution in the other checks.
ANY_VALUE = 0.5
_TRIAL_DRAWS = 2**16
# Single precision rounds about one draw in 1e7 onto an end of the support. It is moved by this.
_INWARDS = 1e-9
_BOUNDS: weakref.WeakKeyDictionary[Any, tuple[float, float]] = weakref.WeakKeyDictionary()


class Support(NamedTuple):
    low: float
    high: float
    is_discrete: bool  # whether the ends themselves may be drawn


def check(name: str, value: Any, domain: checks.Domain) -> None:
    """As `_checks.check`, where the value may be a distribution with its support in `domain`.

    A support with no upper end passes where `domain` ends only at the generator's limit.
    """
    if not checks.is_distribution(value):
        return checks.check(name, value, domain)
    shape = [*value.batch_shape, *value.event_shape]
    if shape:
        raise ValueError(f"{name} must be a scalar distribution; got one of shape {shape}")
    support = _of_torch(value) if is_torch(value) else _of_tfp(value)
    if support is None:
        return None
    low, high, is_discrete = support
    if is_discrete:
        fits = domain.contains(low) and (high == math.inf or domain.contains(high))
    else:
        is_unlimited = high == math.inf and domain.low >= 0
        fits = low >= domain.low and (high <= domain.high or is_unlimited)
    if not fits:
        raise ValueError(
            f"{name} must be {domain.text}; got a {type(value).__name__} distribution whose "
            f"support is from {low:g} to {high:g}"
        )
    return None


def bounds(distribution: Any) -> tuple[float, float]:
    """Of all that a distribution of TensorFlow Probability can give, now and in later calls."""
    if distribution not in _BOUNDS:
        support = None if distribution.variables else _of_tfp(distribution)
        is_sure = support is not None and not support.is_discrete
        _BOUNDS[distribution] = support[:2] if support and is_sure else (-math.inf, math.inf)
    return _BOUNDS[distribution]


def is_torch(distribution: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(distribution, torch.distributions.Distribution)


def scaled(distribution: Any, factor: Any) -> Any:
    """The distribution of `factor` times its value."""
    if is_torch(distribution):
        library = sys.modules["torch"].distributions
        return library.TransformedDistribution(distribution, library.AffineTransform(0.0, factor))
    tf, tfp = sys.modules["tensorflow"], sys.modules["tensorflow_probability"]
    return tfp.bijectors.Scale(tf.cast(factor, distribution.dtype))(distribution)


def inside(values: Any, domain: checks.Domain, where: Any) -> Any:
    """The float64 `values`, none of which lies on an open end. `where` is their library's."""
    if not domain.with_low:
        values = where(values == domain.low, values + _INWARDS, values)
    if not domain.with_high:
        values = where(values == domain.high, values - _INWARDS, values)
    return values


def _of_tfp(distribution: Any) -> Support | None:
    """None if the distribution's own parameters exist only once a graph runs."""
    tf = sys.modules["tensorflow"]
    parts = tf.nest.flatten(distribution, expand_composites=True)
    if any(map(tf.is_symbolic_tensor, parts)):
        parts = [tf.get_static_value(x) if tf.is_symbolic_tensor(x) else x for x in parts]
        if any(x is None for x in parts):
            return None
    with tf.init_scope():
        if len(parts) > 1 or parts[0] is not distribution:
            parts = [tf.convert_to_tensor(x) if not tf.is_tensor(x) else x for x in parts]
            distribution = tf.nest.pack_sequence_as(distribution, parts, expand_composites=True)
        ends = _ends_of_continuous(distribution)
        if ends is not None and not np.any(np.isnan(ends)):
            return Support(float(ends[0]), float(ends[1]), False)
        trial = functools.partial(distribution.sample, _TRIAL_DRAWS, seed=(0, 0))
        drawn = tf.function(trial, jit_compile=True, autograph=False)().numpy()
    return Support(float(drawn.min()), float(drawn.max()), True)


def _ends_of_continuous(distribution: Any) -> Any:
    """The lower and the upper end, by the bijector that maps the real line onto the support."""
    tf, tfp = sys.modules["tensorflow"], sys.modules["tensorflow_probability"]
    # Some discrete distributions have such a bijector too.
    if distribution.reparameterization_type != tfp.distributions.FULLY_REPARAMETERIZED:
        return None
    try:
        onto = distribution.experimental_default_event_space_bijector()
        if onto.forward_min_event_ndims != 0:  # as for `Deterministic`
            return None
        ends = [onto(tf.constant(x, distribution.dtype)) for x in (-math.inf, math.inf)]
    except (NotImplementedError, TypeError, ValueError, AttributeError):
        return None
    return tf.minimum(*ends), tf.maximum(*ends)


def sample_tfp(distribution: Any, count: Any, seed: Any) -> Any:
    """`count` draws from an int32 `seed` [2], by the quantile function if there is one.

    XLA cannot always compile the rejection sampling of `Beta` and its like, once that has run
    eagerly with several shapes.
    """
    tf, ends = sys.modules["tensorflow"], _ends_of_continuous(distribution)
    if ends is not None:
        margin = np.finfo(distribution.dtype.as_numpy_dtype).epsneg
        ranks = tf.random.stateless_uniform([count], seed, dtype=distribution.dtype)
        with contextlib.suppress(NotImplementedError):
            values = distribution.quantile(tf.maximum(ranks, margin))
            return tf.where(values < ends[0], ends[0], tf.where(values > ends[1], ends[1], values))
    return distribution.sample([count], seed=seed)


def _of_torch(distribution: Any) -> Support:
    if hasattr(distribution, "component_distribution"):
        return _of_torch(distribution.component_distribution)
    torch = sys.modules["torch"]
    # PyTorch gives a transformed distribution the whole range of its last transform.
    if isinstance(distribution, torch.distributions.TransformedDistribution):
        low, high, is_discrete = _of_torch(distribution.base_dist)
        ends = [torch.tensor(low), torch.tensor(high)]
        for transform in distribution.transforms:
            ends = [transform(x) for x in ends]
    else:
        support, is_discrete = distribution.support, distribution.support.is_discrete
        ends = [
            getattr(support, "lower_bound", -math.inf),
            getattr(support, "upper_bound", math.inf),
        ]
        if distribution.has_enumerate_support:
            ends = [distribution.enumerate_support()]
    values = np.concatenate([np.ravel(checks.known_value(x)) for x in ends])  # type: ignore[arg-type]
    return Support(float(values.min()), float(values.max()), is_discrete)
