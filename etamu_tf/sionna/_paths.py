"""What `EtaMuChannel` and `EtaMuTDL` share."""

from typing import Any

import tensorflow as tf

from etamu_tf._core import arguments, checks
from etamu_tf._core.tensors import without_autograph
from etamu_tf.sionna import _antennas, _draws
from etamu_tf.sionna._settings import Adjustable, Setting
from etamu_tf.sionna._taps import Taps

_PARAMETERS: tuple[str, ...] = ("eta", "mu", "omega", "max_doppler")
_MATRICES = ("spatial_corr_mat", "rx_corr_mat", "tx_corr_mat")
# A realisation can go on through a change of these.
_GRADUAL = {"eta", "omega", "max_doppler", "min_speed", "max_speed", "overlap"}
_GRADUAL |= {"carrier_frequency", "los_angle_of_arrival"}


class Paths(Adjustable):
    """A Sionna `ChannelModel` whose paths fade as η-μ."""

    spectrum = Setting("The Doppler spectrum.")
    num_rx_ant = Setting("Antennas per receiver.")
    num_tx_ant = Setting("Antennas per transmitter.")
    spatial_corr_mat = Setting("The correlation of all pairs of antennas, or None.")
    rx_corr_mat = Setting("That of the receive antennas, or None.")
    tx_corr_mat = Setting("That of the transmit antennas, or None.")
    continuous = Setting("Whether successive calls continue one realisation.", fixed=True)
    overlap = Setting("The last steps of a call that the next one draws again.")

    cdtype: Any
    delays: Any
    _stream: _draws.Stream | None = None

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
            self._stream.reset(known, self._taps(self._settings).rows)

    def _start(self, **settings: Any) -> None:
        if not isinstance(settings["continuous"], bool):
            raise TypeError(f"continuous must be True or False; got {settings['continuous']!r}")
        self._change(**settings)
        _draws.make_generator()
        self._stream = _draws.Stream() if self.continuous else None

    def _shape(self, settings: dict[str, Any]) -> list[int]:
        """[rx, rx antenna, tx, tx antenna, path]."""
        raise NotImplementedError

    def _change(self, **changes: Any) -> None:
        super()._change(**changes)
        if self._stream is not None and not _GRADUAL.issuperset(changes):
            self.reset(self._stream.batch or None)

    def _check(self, settings: dict[str, Any]) -> None:
        given = {name: settings[name] for name in _PARAMETERS if name in settings}
        options = (settings[name] for name in ("format", "phase", "spectrum"))
        arguments.check_model(given, [None, *self._taps(settings).shape], *options)
        if settings["overlap"] is not None:
            checks.check_count("overlap", settings["overlap"], 0)

    def _taps(self, settings: dict[str, Any]) -> Taps:
        shape = self._shape(settings)
        spatial, rx, tx = (settings[name] for name in _MATRICES)
        return Taps(shape, _antennas.of_matrices(spatial, rx, tx, shape))

    def _begin(self, batch_size: Any) -> tuple[Taps, _draws.Fresh]:
        checks.check_count("batch_size", batch_size)
        taps = self._taps(self._settings)
        if self._stream is None:
            return taps, _draws.Fresh(batch_size, taps.rows)
        if (replicas := tf.distribute.get_strategy().num_replicas_in_sync) > 1:
            raise ValueError(f"a continuous model serves one replica; got {replicas}")
        overlap = _draws.time_channel_overlap(self) if self.overlap is None else self.overlap
        known = checks.check_count("overlap", overlap, 0)
        return taps, self._stream.resume(batch_size, taps.rows, overlap if known is None else known)

    def _values(self, max_doppler: Any) -> dict[str, Any]:
        return {"eta": self.eta, "mu": self.mu, "omega": self.omega, "max_doppler": max_doppler}

    def _options(self, sampling_frequency: Any) -> dict[str, Any]:
        options = {name: self._settings[name] for name in ("format", "phase", "spectrum")}
        _, _, transmitters, antennas, _ = self._shape(self._settings)
        options["mixing"] = self._mixing(transmitters * antennas)
        return {**options, "sampling_frequency": sampling_frequency, "dtype": self.cdtype}

    def _tiled_delays(self, batch_size: Any, taps: Taps) -> tf.Tensor:
        copies = [tf.cast(batch_size, tf.int32), taps.shape[0], taps.shape[2], 1]
        return tf.tile(self.delays[None, None, None], copies)
