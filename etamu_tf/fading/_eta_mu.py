"""η-μ, which is what the generator itself draws."""

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._family import Family
from etamu_tf._tensors import is_fixed
from etamu_tf.fading import _channel
from etamu_tf.fading._sampler import Memory, Source

MIXES_GAINS = True


def gains(family: Family, source: Source) -> tf.Tensor:
    mu = checks.known_value(family.mu)
    if source.has_correlated_clusters and mu is not None and np.any(mu < 0.5):
        _channel.warn_once("small mu", source.channel.mixing.log)
    return source.draw(family)


def memory(family: Family) -> Memory:
    return Memory()


def is_gaussian(family: Family) -> bool:
    balanced = 1 if family.format == 1 else 0
    is_known = is_fixed([family.eta, family.mu])
    return is_known and bool(np.all(family.eta == balanced) and np.all(family.mu == 0.5))
