"""How the channel models of Sionna 1 draw their gains."""

import functools
from typing import Any

import tensorflow as tf

from etamu_tf import _checks as checks, _tensors as tensors
from etamu_tf._tensors import in_turn, without_autograph
from etamu_tf.fading._channel import MixingLog
from etamu_tf.sionna._common.draws import Fresh, time_channel_overlap
from etamu_tf.sionna._common.models import for_links
from etamu_tf.sionna._common.settings import PathSettings, Settings
from etamu_tf.sionna._stream import Stream, make_generator, next_seed


class Drawing(Settings):
    """A model that takes its seeds from Sionna 1."""

    @property
    def mixing_used(self) -> str | None:
        """The `mixing` of the last call or trace with correlated antennas, or None before one."""
        return self._log.used

    @functools.cached_property
    def _log(self) -> MixingLog:
        return MixingLog()

    @without_autograph
    def _change(self, **changes: Any) -> None:
        super()._change(**changes)

    def _gains(self, batch_size: Any, steps: Any, rate: Any) -> tf.Tensor:
        checks.check_count("batch_size", batch_size)
        model = self._model(self._settings)
        taps = model.taps()
        draws = Fresh(batch_size, taps.rows, next_seed)
        return model.gains(taps, draws, steps, rate, self._log)


class Paths(Drawing, PathSettings):
    """A Sionna 1 `ChannelModel` whose paths fade as η-μ."""

    delays: Any
    _stream: Stream | None = None

    @without_autograph
    def reset(self, batch_size: int | None = None) -> None:
        """Make the next call of a continuous model start a new realisation.

        It works inside a `tf.function` too.

        Args:
            batch_size: Give this int if the next call runs under XLA with its batch size as a
                tensor, as under `sim_ber`, and is the first of that size.

        Raises:
            ValueError: If `batch_size` is not a positive integer.
        """
        known = None if batch_size is None else checks.check_count("batch_size", batch_size)
        if self._stream is not None:
            self._stream.reset(known, self._model(self._settings).taps().rows, self.family)

    def _start(self, given: dict[str, Any], **others: Any) -> None:
        super()._start(given, **others)
        make_generator()
        self._stream = Stream(self.family) if self.continuous else None

    def _restart(self) -> None:
        batch = self._stream and self._stream.batch or None
        if self._stream is not None and not self._stream.fits(self.family):
            self._stream = Stream(self.family)
        self.reset(batch)

    def _responses(self, batch_size: Any, steps: Any, rate: Any) -> tuple[tf.Tensor, tf.Tensor]:
        if self._stream is None:
            a = self._gains(batch_size, steps, rate)
        else:
            a = self._continued(self._stream, batch_size, steps, rate)
        delays = for_links(self.delays)
        tensors.check_fits("the batch axis of delays", delays.shape[:1], a.shape[:1])
        shape = [tf.cast(batch_size, tf.int32), a.shape[1], a.shape[3], a.shape[5]]
        return a, tf.broadcast_to(delays, shape)

    def _continued(self, stream: Stream, batch_size: Any, steps: Any, rate: Any) -> tf.Tensor:
        checks.check_count("batch_size", batch_size)
        if (replicas := tf.distribute.get_strategy().num_replicas_in_sync) > 1:
            raise ValueError(f"a continuous model serves one replica; got {replicas}")
        overlap = time_channel_overlap(self, steps) if self.overlap is None else self.overlap
        known = checks.check_count("overlap", overlap, 0)
        model = self._model(self._settings)
        taps = model.taps()

        def go_on() -> tf.Tensor:
            draws = stream.resume(
                batch_size, taps.rows, model.family, overlap if known is None else known
            )
            a = model.gains(taps, draws, steps, rate, self._log)
            with tf.control_dependencies(stream.store(draws)):
                return tf.identity(a)

        return in_turn(stream.lock, go_on)
