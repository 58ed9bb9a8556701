"""The channel models for Sionna 2, which runs on PyTorch. Their gains come from TensorFlow."""

from etamu_tf.sionna._torch.channel import EtaMuChannel
from etamu_tf.sionna._torch.flat import EtaMuFlatFadingChannel, EtaMuGenerateFlatFadingChannel
from etamu_tf.sionna._torch.tdl import EtaMuTDL

__all__ = ["EtaMuChannel", "EtaMuFlatFadingChannel", "EtaMuGenerateFlatFadingChannel", "EtaMuTDL"]
