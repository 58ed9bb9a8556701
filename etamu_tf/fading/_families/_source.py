"""The η-μ generator, as the module of a family sees it."""

from dataclasses import replace

import tensorflow as tf

from etamu_tf._core.records.channel import Channel
from etamu_tf._core.records.family import Family
from etamu_tf.fading._call import prepare
from etamu_tf.fading._choice import choose
from etamu_tf.fading._program._layout import Rows
from etamu_tf.fading._records import Stream
from etamu_tf.fading._run import run


class Source:
    """The draws of one call. Those of a `stream` move it on."""

    def __init__(
        self, seed: tf.Tensor, rows: Rows, channel: Channel, valid: tf.Tensor, stream: Stream | None
    ) -> None:
        self._seed, self._rows, self._valid = seed, rows, valid
        self.channel, self.stream = channel, stream

    def draw(self, family: Family) -> tf.Tensor:
        """The gains [*shape, time] of an η-μ `family`, with the other settings of the channel."""
        channel = replace(self.channel, family=family)
        call, known, layout = prepare(self._seed, self._rows, channel, self._valid, self.stream)
        h, self.stream = run(choose(known), call, layout)
        return h
