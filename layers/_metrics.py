"""Streaming crossing statistics as a Keras metric."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from etamu_tf._tensors import TensorLike
from etamu_tf.measure import CrossingCounter, CrossingResult


@keras.saving.register_keras_serializable(package="etamu_tf")
class CrossingStatistics(keras.metrics.Metric):
    """Level crossing rate, average fade duration and outage, accumulated over batches.

    The result equals that of `crossing_statistics` on all rows at once. Each row is an independent
    realisation: no crossing is counted between rows or between batches. Counts are kept in float64
    under every dtype policy. In `model.compile(metrics=...)` it counts the model's output, whose
    last axis must be time, and ignores the targets. `history` holds a value for each level.

    Args:
        levels: Real linear amplitudes of any shape, in the unit of the envelope.
        sampling_frequency: Samples per second, a number in Hz.
        confidence: The probability that an interval covers the true value, between 0 and 1.
        name: The metric's name.
        in_db: Whether the samples and the levels are in dB, as an SINR often is.

    Raises:
        ValueError: If a level or a setting is outside its range.

    >>> metric = CrossingStatistics(levels=[1.0], sampling_frequency=100.0)
    >>> metric.update_state([[2.0, 0.5, 2.0]])
    >>> metric.update_state([[2.0, 2.0, 0.5]])
    >>> metric.result()["lcr"].numpy(), metric.statistics().crossings.numpy()
    (array([25.]), array([1]))
    """

    def __init__(
        self,
        levels: TensorLike,
        sampling_frequency: float,
        *,
        confidence: float = 0.95,
        name: str = "crossing_statistics",
        in_db: bool = False,
    ) -> None:
        super().__init__(name=name, dtype="float64")
        shape = (
            CrossingCounter(levels, sampling_frequency, confidence=confidence, in_db=in_db)
            .zeros()
            .shape
        )
        self.levels = np.array(levels, np.float64)
        self.sampling_frequency = float(sampling_frequency)
        self.confidence, self.in_db = float(confidence), bool(in_db)
        self._counts = self.add_variable(tuple(shape), "zeros", "float64", name="counts")

    def update_state(
        self, y_true: TensorLike, y_pred: TensorLike = None, sample_weight: TensorLike = None
    ) -> None:
        """Count the crossings in one batch.

        Args:
            y_true: Linear amplitudes or complex gains [..., time]. They are counted unless `y_pred`
                is given.
            y_pred: What is counted instead, when Keras calls the metric.
            sample_weight: Must be None, since crossings cannot be weighted.

        Raises:
            ValueError: If there is a `sample_weight`, or a known sample is negative or not finite.
        """
        if sample_weight is not None:
            raise ValueError(
                "sample_weight must be None, as crossings cannot be weighted; "
                "list CrossingStatistics under metrics, not weighted_metrics"
            )
        envelope = y_true if y_pred is None else y_pred
        self._counts.assign_add(self._counter().count(envelope))

    def statistics(self) -> CrossingResult:
        """Everything measured so far, with confidence intervals and marks.

        Returns:
            A `CrossingResult` of float64 tensors with the shape of `levels`.
        """
        return self._counter().statistics(self._counts)

    def result(self) -> dict[str, tf.Tensor]:
        """The three main statistics so far.

        Returns:
            A dict of `lcr` per second, `afd` in seconds and `cdf`, each with the shape of `levels`.
        """
        statistics = self.statistics()
        return {"lcr": statistics.lcr, "afd": statistics.afd, "cdf": statistics.cdf}

    def get_config(self) -> dict[str, Any]:
        return {
            "levels": self.levels.tolist(),
            "sampling_frequency": self.sampling_frequency,
            "confidence": self.confidence,
            "name": self.name,
            **({"in_db": True} if self.in_db else {}),
        }

    def _counter(self) -> CrossingCounter:
        return CrossingCounter(
            self.levels, self.sampling_frequency, confidence=self.confidence, in_db=self.in_db
        )
