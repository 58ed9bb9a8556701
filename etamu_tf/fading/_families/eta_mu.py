"""η-μ, which is what the generator itself draws."""

import tensorflow as tf

from etamu_tf._core.records.family import Family
from etamu_tf.fading._families._source import Source


def gains(family: Family, source: Source) -> tf.Tensor:
    return source.draw(family)
