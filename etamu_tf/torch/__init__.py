"""η-μ fading for plain PyTorch, which needs no Sionna. The gains come from TensorFlow."""

from etamu_tf._compat import startup as _startup

_startup.before_pytorch()

from etamu_tf.torch import analytic  # noqa: E402
from etamu_tf.torch._combiner import Combiner  # noqa: E402
from etamu_tf.torch._fading import EtaMuFading  # noqa: E402

__all__ = ["Combiner", "EtaMuFading", "analytic"]
