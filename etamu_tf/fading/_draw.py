"""One call of the generator: check the arguments, choose a method, and run the program."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._core import arguments, checks
from etamu_tf._core.arguments import is_fixed
from etamu_tf._core.mixing import ModelMixing, as_model_mixing
from etamu_tf._core.spectra import SPECTRA
from etamu_tf._core.tensors import may_record, power_shares
from etamu_tf.fading._antennas import _groups, _mixing
from etamu_tf.fading._choice import choose
from etamu_tf.fading._methods._reserve import WORDS
from etamu_tf.fading._program import _run
from etamu_tf.fading._program._gains import Recipe
from etamu_tf.fading._program._tiles import compiled
from etamu_tf.fading._request import Request
from etamu_tf.fading._scattering import Scattering

# Samples this many Doppler periods apart count as independent. It is a zero of the Jakes
# autocorrelation, which stays within ±0.057 from there on.
FAR = 31.875


def draw(
    seed: Any,
    shape: Any,
    num_time_steps: Any,
    eta: Any,
    mu: Any,
    omega: Any,
    max_doppler: Any,
    sampling_frequency: Any,
    *,
    stream: tuple[Any, ...] = (),
    **options: Any,
) -> tuple[tf.Tensor, list[Any]]:
    """The gains, and a stream's new state after its seed. The options are those of `generate`."""
    factors, doppler_bound = _factors(options["correlation"]), None
    if isinstance(max_doppler, arguments.Bounded):
        max_doppler, doppler_bound = max_doppler
    format, phase, spectrum = (options[name] for name in ("format", "phase", "spectrum"))
    chosen = as_model_mixing(options["mixing"])
    steps = checks.check_count("num_time_steps", num_time_steps, 1, arguments.MAX_GAINS)
    sizes, known = arguments.sizes_of(shape, steps or 1)
    given = {"eta": eta, "mu": mu, "omega": omega, "max_doppler": max_doppler}
    (*tensors, doppler), valid = arguments.check_model(given, known, format, phase, spectrum)
    sampling_frequency = arguments.rate_for(max_doppler, sampling_frequency)
    rate, rate_valid = arguments.check_rate(sampling_frequency)
    if is_fixed(max_doppler):
        doppler_bound = float(np.max(max_doppler))
        doppler = tf.reshape(doppler, []) if np.size(max_doppler) == 1 else doppler
    # No time passes within one step, so it has no limit on the Doppler.
    snapshot = steps == 1 and not stream
    step_bound = 0.0 if snapshot else _step_bound(max_doppler, doppler_bound, sampling_frequency)
    antennas = _count_antennas(factors, known, doppler)
    length = tf.cast(num_time_steps, tf.int32) if steps is None else steps

    if factors:
        span = (
            math.inf if stream or step_bound is None or steps is None else step_bound * (steps - 1)
        )
        span = (
            0
            if step_bound == 0 or (_all_far(max_doppler, sampling_frequency) and not stream)
            else span
        )
        fixed = None
        if is_fixed([eta, mu]):
            fixed = Scattering(
                power_shares(np.asarray(eta, float), format)[0], 2 * np.asarray(mu, float)
            )
        angle = span * SPECTRA[spectrum].rms_angular_frequency
        used = _mixing.choose(chosen, factors, phase == "uniform", fixed, angle)
        options["mixing"] = ModelMixing(used, used, None)
        if used == "gains":
            given_doppler = (
                max_doppler
                if is_fixed(max_doppler) or doppler_bound is None
                else arguments.Bounded(max_doppler, doppler_bound)
            )
            plain = options | {"correlation": None}
            h, moved = draw(
                seed,
                shape,
                num_time_steps,
                eta,
                mu,
                1.0,
                given_doppler,
                sampling_frequency,
                stream=stream,
                **plain,
            )
            layout = [*sizes[:-1]]
            roots = [tf.cast(x, h.dtype) for x in _mixing.prepare(factors, None, None).roots]
            roots = [
                tf.reshape(
                    x if x.shape.rank == 2 else tf.broadcast_to(x, [*layout, *x.shape[-2:]]),
                    [-1, *x.shape[-2:]],
                )
                for x in roots
            ]
            scale = tf.cast(tf.sqrt(tensors[2]), h.dtype)[..., None]
            mixed = compiled(_mix_gains)(roots, tf.reshape(h, [-1, length]))
            return tf.ensure_shape(tf.reshape(mixed, tf.shape(h)), h.shape) * scale, moved

    if _all_far(max_doppler, sampling_frequency) and not (stream or snapshot):
        h, _ = draw(seed, [length, *sizes], 1, eta, mu, omega, 0, None, **options)
        h = tf.reshape(tf.transpose(tf.reshape(h, [length, -1])), [*sizes, length])
        return tf.ensure_shape(h, [*known, steps]), []

    step = 0 * doppler if snapshot else doppler / rate
    inside = checks.STEP.contains(step)
    step = tf.where(inside, tf.minimum(step, FAR), tf.zeros([], tf.float64))
    has_reserve = bool(stream) and stream[-1] is not None and stream[-1].shape[-1] == WORDS
    request = Request(
        spectrum=SPECTRA[spectrum],
        dtype=arguments.complex_dtype(options["dtype"]),
        freedom=2 * np.asarray(mu, float) if is_fixed(mu) else None,
        step=None if step_bound is None else min(step_bound, FAR),
        shared_step=step.shape.rank == 0,
        steps=steps,
        groups=None if None in known else math.prod(known) // antennas,
        antennas=antennas,
        correlated=bool(factors),
        unequal_antennas=bool(factors) and tensors[1].shape[-1:].num_elements() != 1,
        stream=bool(stream),
        has_reserve=has_reserve,
        uniform=phase == "uniform",
        eager=tf.executing_eagerly(),
    )
    travel: Any = request.travel
    if travel is None:
        travel = tf.reduce_max(step) * tf.cast(length - 1 + request.stream, tf.float64)
    mixing = _antennas(request, factors, tensors, format, travel)
    own = [x for x in mixing.roots if x.shape[:-2].num_elements() != 1]
    request = replace(request, matrix_numbers=sum(6 * x.shape[-1] ** 2 for x in own))

    differentiable = may_record() and not (
        doppler_bound is not None and is_fixed([mu, sampling_frequency])
    )
    shape_varies = may_record() and not is_fixed([eta, mu])
    recipe = Recipe(
        cells_per_period=request.spectrum.cells_per_period,
        uniform=request.uniform,
        correlated=request.correlated,
        format=format,
        dtype=request.dtype,
        antennas=antennas,
        steps=None if request.eager else steps,
        length=request.length,
        watched=differentiable or shape_varies or (may_record() and not is_fixed(omega)),
        differentiable=differentiable,
        shape_varies=shape_varies,
    )
    call = _run.Call(
        arguments.seed_pair(seed),
        sizes,
        length,
        tf.convert_to_tensor(travel, tf.float64),
        tuple(tensors),
        step,
        valid & rate_valid & inside,
        mixing,
        stream,
    )
    h, moved = _run.run(choose(request), recipe, call)
    return tf.ensure_shape(h, [*known, steps]), moved


def _factors(correlation: Any) -> tuple[Any, ...]:
    if isinstance(correlation, arguments.Kronecker):
        return correlation.factors
    return () if correlation is None else (correlation,)


def _all_far(max_doppler: Any, rate: Any) -> bool:
    return is_fixed([max_doppler, rate]) and np.min(max_doppler) >= FAR * rate


def _mix_gains(roots: list[tf.Tensor], h: tf.Tensor) -> tf.Tensor:
    x = _groups.mix(roots, tf.transpose(tf.stack([tf.math.real(h), tf.math.imag(h)], 1)))
    return tf.transpose(tf.complex(x[:, 0], x[:, 1]))


def _antennas(
    request: Request, factors: Any, parameters: list[tf.Tensor], format: int, travel: Any
) -> _mixing.Antennas:
    if not factors:
        return _mixing.Antennas()
    if not request.uniform:
        return _mixing.prepare(factors, None, None)
    angle = (math.inf if request.stream else travel) * request.spectrum.rms_angular_frequency
    return _mixing.prepare(factors, _known_shape(parameters, format), angle)


def _known_shape(parameters: list[tf.Tensor], format: int) -> Scattering:
    """As arrays, where the values are known before the graph runs."""
    eta, mu = (x if (value := checks.known_value(x)) is None else value for x in parameters[:2])
    return Scattering(power_shares(eta, format)[0], 2 * mu)


def _step_bound(max_doppler: Any, doppler_bound: float | None, rate: Any) -> float | None:
    """The most Doppler periods per sample, where that is known before the graph runs."""
    doppler, rate = checks.known_value(max_doppler), checks.known_value(rate)
    if rate is None:
        return 0.0 if doppler_bound == 0 else None
    if (largest := doppler if doppler_bound is None else doppler_bound) is not None:
        checks.check("max_doppler / sampling_frequency", largest / rate, checks.STEP)
    return None if doppler_bound is None else doppler_bound / float(rate)


def _count_antennas(factors: tuple[Any, ...], shape: list[Any], doppler: tf.Tensor) -> int:
    if not factors:
        return 1
    if not shape:
        raise ValueError("correlation needs an antenna axis, the last of shape; got shape []")
    antennas = 1
    for matrix in factors:
        size = shape[-1] if len(factors) == 1 else None
        sizes = arguments.check_correlation("correlation", matrix, size)
        arguments.check_fits("correlation's leading axes", sizes[:-2], shape[:-1])
        antennas *= sizes[-1]
    if doppler.shape.rank and doppler.shape[-1] != 1:
        raise ValueError(
            "correlated rows must share one max_doppler, so its last axis must have size 1; "
            f"got shape {doppler.shape.as_list()}"
        )
    return antennas
