"""Step 1 of a call: check the arguments, and lay them out as tensors for the rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._core import arguments, checks
from etamu_tf._core.arguments import is_fixed
from etamu_tf._core.correlation import check_correlation
from etamu_tf._core.mixing import ModelMixing, as_model_mixing, choose, warn_once
from etamu_tf._core.spectra import SPECTRA
from etamu_tf._core.tensors import (
    is_shared,
    may_record,
    nan_unless,
    on_gpu,
    power_shares,
    unfoldable,
)
from etamu_tf.fading._antennas import _matrices
from etamu_tf.fading._program._tiles import Layout
from etamu_tf.fading._records import Antennas, Call, Known, Options
from etamu_tf.fading._scattering import Scattering

# Samples this many Doppler periods apart count as independent. It is a zero of the Jakes
# autocorrelation, which stays within ±0.057 from there on.
FAR = 31.875


def check(
    seed: Any,
    shape: Any,
    num_time_steps: Any,
    parameters: dict[str, Any],
    sampling_frequency: Any,
    state: Sequence[tf.Tensor],
    **keywords: Any,
) -> tuple[Call, Known, Layout]:
    """`parameters` holds eta, mu, omega and max_doppler. The `keywords` are those of `generate`."""
    format, phase, spectrum = (keywords[name] for name in ("format", "phase", "spectrum"))
    mixing, dtype = as_model_mixing(keywords["mixing"]), arguments.complex_dtype(keywords["dtype"])
    max_doppler, limit = _with_limit(parameters["max_doppler"])
    parameters = {**parameters, "max_doppler": max_doppler}
    steps = arguments.known_steps(num_time_steps)
    sizes, known_sizes = arguments.sizes_of(shape, steps or 1)
    (eta, mu, omega, doppler), valid = arguments.check_model(
        parameters, known_sizes, format, phase, spectrum
    )
    sampling_frequency = arguments.rate_for(max_doppler, sampling_frequency)
    rate, rate_valid = arguments.check_rate(sampling_frequency)
    if is_fixed(max_doppler):
        limit = float(np.max(max_doppler))
        doppler = tf.reshape(doppler, []) if np.size(max_doppler) == 1 else doppler
    factors, antennas = _factors(keywords["correlation"], known_sizes, doppler)

    # No time passes within one step, so it has no limit on the Doppler.
    at_rest = steps == 1 and not state
    most = 0.0 if at_rest else _largest_step(max_doppler, limit, sampling_frequency)
    far = is_fixed([max_doppler, sampling_frequency]) and not (state or at_rest)
    far = far and bool(np.min(max_doppler) >= FAR * sampling_frequency)
    length = tf.cast(num_time_steps, tf.int32) if steps is None else steps
    layout = Layout(sizes, length, [*known_sizes, steps], antennas, bool(factors), far)
    if far:  # each sample is then a row of its own
        length, steps, at_rest, most = 1, 1, True, 0.0
    step = 0 * doppler if at_rest else doppler / rate
    valid &= rate_valid & checks.STEP.contains(step)
    step = tf.where(checks.STEP.contains(step), tf.minimum(step, FAR), tf.zeros([], tf.float64))
    known_span = span = 0.0 if most == 0 else None
    if most and steps:
        known_span = span = (steps - 1 + bool(state)) * most
    elif span is None:
        span = tf.reduce_max(step) * tf.cast(length - 1 + bool(state), tf.float64)

    given = {**parameters, "max_doppler": [sampling_frequency, 0 if limit is not None else doppler]}
    watched = frozenset(name for name, x in given.items() if may_record() and not is_fixed(x))
    uniform = phase == "uniform"
    used = _mixing(mixing, factors, parameters, format, uniform) if factors else None
    matrices = _matrices.prepare(factors, used == "clusters") if used else Antennas()
    options = Options(SPECTRA[spectrum], dtype, format, uniform, used, antennas, watched, on_gpu())
    known = Known(
        options,
        dof=2 * np.asarray(parameters["mu"], float) if is_fixed(parameters["mu"]) else None,
        step=most,
        span=known_span,
        shared_step=step.shape.rank == 0,
        steps=steps,
        groups=layout.known_groups,
        stream=bool(state),
        has_reserve=len(state) == 3 and bool(state[2].shape[-1]),
        eager=tf.executing_eagerly(),
        shared=tf.executing_eagerly() or is_shared(),
        matrix_numbers=sum(
            8 * x.shape[-1] ** 2 for x in matrices.roots if x.shape[:-2].num_elements() != 1
        ),
    )
    for root in matrices.roots:
        valid &= tf.math.is_finite(tf.math.real(root[..., :1, 0]))

    shares, real = power_shares(eta, format), dtype.real_dtype
    later = used == "gains"
    scales = (nan_unless(valid, tf.sqrt(x * (1 if later else omega) / (2 * mu))) for x in shares)
    # An invalid traced μ must not keep a loop from ending.
    dof = 2 * tf.where(checks.GENERATED_MU.contains(mu), mu, tf.ones([], tf.float64))
    call = Call(
        unfoldable(arguments.seed_pair(seed)),
        tf.convert_to_tensor(length, tf.int32),
        tf.convert_to_tensor(span, tf.float64),
        Scattering(layout.parameter(shares[0]), layout.parameter(dof)),
        layout.parameter(options.spectrum.cells_per_period * step, spread=step.shape.rank > 0),
        tf.nest.map_structure(lambda x: layout.parameter(tf.cast(x, real)), tuple(scales)),
        layout.parameter(tf.cast(tf.sqrt(omega), real)) if later else None,
        Antennas(
            tuple(layout.matrix(tf.cast(x, dtype)) for x in matrices.roots),
            tf.nest.map_structure(layout.matrix, matrices.trees),
        ),
        tuple(map(layout.state, state)),
    )
    return call, known, layout


def _mixing(
    mixing: ModelMixing, factors: Sequence[Any], given: dict[str, Any], format: int, uniform: bool
) -> str | None:
    """The model that correlates the antennas, or None if they are independent."""
    eta, mu = (checks.known_value(given[name]) for name in ("eta", "mu"))
    rayleigh = is_fixed([given["eta"], given["mu"]]) and bool(
        np.all(eta == (1 if format == 1 else 0)) and np.all(mu == 0.5)
    )
    independent = _matrices.is_identity(factors)
    used = choose(mixing, uniform, rayleigh, independent)
    if used == "clusters" and not independent and mu is not None and np.any(mu < 0.5):
        warn_once("small mu", mixing.log)
    return None if independent else used


def _with_limit(max_doppler: Any) -> tuple[Any, float | None]:
    return max_doppler if isinstance(max_doppler, arguments.Bounded) else (max_doppler, None)


def _largest_step(max_doppler: Any, limit: float | None, rate: Any) -> float | None:
    """The most Doppler periods per sample, where that is known before the graph runs."""
    doppler, rate = checks.known_value(max_doppler), checks.known_value(rate)
    if rate is None:
        return 0.0 if limit == 0 else None
    if (largest := doppler if limit is None else limit) is not None:
        checks.check("max_doppler / sampling_frequency", largest / rate, checks.STEP)
    return None if limit is None else min(limit / float(rate), FAR)


def _factors(correlation: Any, shape: list[Any], doppler: tf.Tensor) -> tuple[Sequence[Any], int]:
    """The checked Kronecker factors of `correlation`, and the number of antennas."""
    if correlation is None:
        return (), 1
    factors = correlation.factors if isinstance(correlation, arguments.Kronecker) else [correlation]
    if not shape:
        raise ValueError("correlation needs an antenna axis, the last of shape; got shape []")
    antennas = 1
    for matrix in factors:
        size = shape[-1] if len(factors) == 1 else None
        sizes = check_correlation("correlation", matrix, size)
        arguments.check_fits("correlation's leading axes", sizes[:-2], shape[:-1])
        antennas *= sizes[-1]
    if doppler.shape.rank and doppler.shape[-1] != 1:
        raise ValueError(
            "correlated rows must share one max_doppler, so its last axis must have size 1; "
            f"got shape {doppler.shape.as_list()}"
        )
    return factors, antennas
