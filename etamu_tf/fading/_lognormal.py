"""Lognormal shadowing: the gains of a link are multiplied by exp(σG − σ²), which has unit power.

G is a standard normal variate, and σ = sigma_db·ln(10)/20. With a correlation time T, G is a
process with the autocorrelation exp(−(τ/T)²). The usual exponential one would give an infinite LCR.
"""

import math

import tensorflow as tf

from etamu_tf._family import Family
from etamu_tf.fading._sampler import Sampler, nakagami_gain
from etamu_tf.fading._tiles import differentiable

DRAW = "shadowing"


def shadowed(h: tf.Tensor, family: Family, sampler: Sampler) -> tf.Tensor:
    link = (*sampler.channel.antenna_axes, *sampler.channel.path_axes)
    if family.shadowing_time is None:
        g = sampler.for_samples(tf.math.ndtri(sampler.uniform(DRAW, link)))
    else:
        time = sampler.shared("the correlation_time of shadowed", family.shadowing_time, link)
        g = tf.math.real(sampler.draw_slowly(DRAW, nakagami_gain(1.0, 2.0), time, link))
    sigma = sampler.for_samples(family.sigma_db * (math.log(10) / 20))
    return differentiable(_multiplied)(h, g, sigma)


def _multiplied(h: tf.Tensor, g: tf.Tensor, sigma: tf.Tensor) -> tf.Tensor:
    factor = tf.exp(sigma * (g - sigma))
    return tf.complex(factor * tf.math.real(h), factor * tf.math.imag(h))
