"""Step 1 of a draw: turn a checked η-μ channel into tensors for the rows."""

import math
from typing import Any

import numpy as np
import tensorflow as tf

from etamu_tf._core import checks, tensors
from etamu_tf._core.arguments import is_fixed
from etamu_tf._core.records.channel import Channel
from etamu_tf._core.spectra import SPECTRA
from etamu_tf.fading._antennas import _matrices
from etamu_tf.fading._program._layout import Layout, Rows
from etamu_tf.fading._records import Antennas, Call, Known, Options, Stream
from etamu_tf.fading._scattering import Scattering
from etamu_tf.fading._timing import timing_of


def prepare(
    seed: tf.Tensor, rows: Rows, channel: Channel, valid: tf.Tensor, stream: Stream | None
) -> tuple[Call, Known, Layout]:
    """The `channel` has its mixing chosen. Rows that are not `valid` will be NaN."""
    timing = timing_of(channel, rows.steps, stream is not None)
    options = _options(channel)
    layout = Layout(rows, options.antennas, bool(channel.factors), timing.independent)
    antennas = _matrices.prepare(channel.factors, options.mixing)
    valid &= timing.valid
    for root in antennas.roots:
        valid &= tf.math.is_finite(tf.math.real(root[..., :1, 0]))

    scattering, scales, amplitude = _powers(channel, options, valid)
    step = options.spectrum.cells_per_period * timing.step
    call = Call(
        seed=tensors.unfoldable(seed),
        steps=tf.convert_to_tensor(timing.steps, tf.int32),
        span=tf.convert_to_tensor(timing.span, tf.float64),
        scattering=tf.nest.map_structure(layout.parameter, scattering),
        step=layout.parameter(step, spread=step.shape.rank > 0),
        scales=tf.nest.map_structure(layout.parameter, scales),
        amplitude=None if amplitude is None else layout.parameter(amplitude),
        antennas=Antennas(
            tuple(layout.matrix(tf.cast(root, options.dtype)) for root in antennas.roots),
            tf.nest.map_structure(layout.matrix, antennas.trees),
        ),
        stream=None if stream is None else layout.stream(stream),
    )
    mu, eager = channel.family.mu, tf.executing_eagerly()
    own_roots = [root for root in antennas.roots if root.shape[:-2].num_elements() != 1]
    known = Known(
        options,
        dof=np.asarray(2 * mu) if is_fixed(mu) else None,
        step=timing.known_step,
        span=timing.known_span,
        shared_step=step.shape.rank == 0,
        steps=timing.known_steps,
        groups=layout.known_groups,
        stream=stream is not None,
        has_reserve=stream is not None
        and stream.reserve is not None
        and bool(stream.reserve.shape[-1]),
        eager=eager,
        shared=eager or tensors.is_shared(),
        matrix_numbers=sum(8 * root.shape[-1] ** 2 for root in own_roots),
    )
    return call, known, layout


def _options(channel: Channel) -> Options:
    may_vary = {name for name, x in channel.family.parameters.items() if not is_fixed(x)}
    has_limit = channel.doppler_limit is not None
    if not is_fixed([channel.sampling_frequency, 0 if has_limit else channel.max_doppler]):
        may_vary.add("max_doppler")
    return Options(
        spectrum=SPECTRA[channel.spectrum],
        dtype=channel.dtype,
        format=channel.family.format,
        uniform=channel.phase == "uniform",
        mixing=channel.mixing.given,
        antennas=math.prod(np.shape(matrix)[-1] for matrix in channel.factors),
        gradients=frozenset(may_vary if tensors.may_record() else ()),
        on_gpu=tensors.on_gpu(),
    )


def _powers(channel: Channel, options: Options, valid: tf.Tensor) -> tuple[Scattering, Any, Any]:
    """The `scattering`, the `scales` and the `amplitude` of a `Call`."""
    family, real = channel.family, options.dtype.real_dtype
    eta, mu, omega = (tf.convert_to_tensor(x, tf.float64) for x in family.parameters.values())
    shares = tensors.power_shares(eta, family.format)
    # Gains are mixed at unit power, so that the matrix holds whatever each antenna's Ω is.
    amplitude, rms = None, tensors.amplitude_of(omega)
    if options.mixing == "gains":
        amplitude, rms = tf.cast(rms, real), 1
    scales = (tensors.nan_unless(valid, rms * tf.sqrt(share / (2 * mu))) for share in shares)
    # An invalid traced μ must not keep a loop from ending.
    dof = 2 * tf.where(checks.GENERATED_MU.contains(mu), mu, tf.ones([], tf.float64))
    return Scattering(shares[0], dof), tuple(tf.cast(x, real) for x in scales), amplitude
