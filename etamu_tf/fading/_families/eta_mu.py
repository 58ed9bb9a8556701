"""η-μ, which is what the generator itself draws."""

import numpy as np
import tensorflow as tf

from etamu_tf._core import checks, mixing
from etamu_tf._core.arguments import is_fixed
from etamu_tf._core.records.family import Family
from etamu_tf.fading._families._source import Source
from etamu_tf.fading._state import Memory


def gains(family: Family, source: Source) -> tf.Tensor:
    mu = checks.known_value(family.mu)
    if source.has_correlated_clusters and mu is not None and np.any(mu < 0.5):
        mixing.warn_once("small mu", source.channel.mixing.log)
    return source.draw(family)


def memory(family: Family) -> Memory:
    return Memory()


def is_gaussian(family: Family) -> bool:
    balanced = 1 if family.format == 1 else 0
    is_known = is_fixed([family.eta, family.mu])
    return is_known and bool(np.all(family.eta == balanced) and np.all(family.mu == 0.5))
