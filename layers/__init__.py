"""Keras layers and metrics for η-μ fading. Importing this lets Keras load saved ones."""

from ._combiner import Combiner
from ._fading import EtaMuFading
from ._metrics import CrossingStatistics

__all__ = ["Combiner", "CrossingStatistics", "EtaMuFading"]
