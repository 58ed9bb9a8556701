"""α-μ, as a map of the envelope of a Nakagami gain g with m = μ and unit power.

    h = r̂·|g|^(2/α)·g/|g|,    r̂² = Ω·μ^(2/α)·Γ(μ)/Γ(μ + 2/α).

The map is increasing, so it keeps every crossing. The phase is that of g.
"""

import math

import numpy as np
import tensorflow as tf

from etamu_tf._family import Family
from etamu_tf._tensors import amplitude_of, is_fixed
from etamu_tf.fading import _eta_mu
from etamu_tf.fading._sampler import Sampler, StateLayout, nakagami_gain
from etamu_tf.fading._tiles import differentiable
from etamu_tf.fading._xla import Complex, stored

MIXES_GAINS = False


def build_gains(family: Family, sampler: Sampler) -> tf.Tensor:
    g = _eta_mu.build_gains(nakagami_gain(family.mu, 1.0), sampler)
    alpha, mu, omega = (tf.convert_to_tensor(x, tf.float64) for x in family.parameters.values())
    log_ratio = tf.math.lgamma(mu) - tf.math.lgamma(mu + 2 / alpha)
    log_scale = log_ratio / 2 + tf.math.log(mu) / alpha  # ln r̂ at Ω = 1
    values = 1 / alpha - 0.5, log_scale, amplitude_of(omega)
    return differentiable(_mapped)(g, *map(sampler.for_samples, values))


def state_layout(family: Family) -> StateLayout:
    return StateLayout()


def is_gaussian(family: Family) -> bool:
    is_known = is_fixed([family.alpha, family.mu])
    return is_known and bool(np.all(family.alpha == 2) and np.all(family.mu == 1))


def _mapped(g: tf.Tensor, exponent: tf.Tensor, log_scale: tf.Tensor, rms: tf.Tensor) -> tf.Tensor:
    """rms·exp(log_scale)·(|g|²)^exponent·g."""
    g = Complex(tf.math.real(g), tf.math.imag(g))
    # In the deepest fades |g|² would underflow, so it is magnified there.
    boost = 2.0 ** (56 if g.re.dtype == tf.float32 else 500)
    is_deep = g.power() < boost**-2
    factor = tf.where(is_deep, tf.constant(boost, g.re.dtype), 1)
    log_power = tf.math.log(tf.maximum((g * factor).power(), boost**-2))
    log_power -= 2 * math.log(boost) * tf.cast(is_deep, g.re.dtype)
    h = g * stored(tf.exp(log_scale + exponent * stored(log_power))) * rms
    return tf.complex(h.re, h.im)
