"""η-μ, which is what the generator itself draws."""

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._family import Family
from etamu_tf._tensors import is_fixed
from etamu_tf.fading import _channel
from etamu_tf.fading._sampler import Sampler, StateLayout

MIXES_GAINS = True


def build_gains(family: Family, sampler: Sampler) -> tf.Tensor:
    mu = checks.known_value(family.mu)
    if sampler.has_correlated_clusters and mu is not None and np.any(mu < 0.5):
        _channel.warn_once("small mu", sampler.channel.mixing.log)
    return sampler.draw(family)


def state_layout(family: Family) -> StateLayout:
    return StateLayout()


def is_gaussian(family: Family) -> bool:
    balanced = 1 if family.format == 1 else 0
    is_known = is_fixed([family.eta, family.mu])
    return is_known and bool(np.all(family.eta == balanced) and np.all(family.mu == 0.5))
