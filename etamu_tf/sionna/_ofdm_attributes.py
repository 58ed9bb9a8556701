"""What the OFDM channels of both Sionnas share: the keyword `per`, and the calls of the model."""

from typing import Any

from etamu_tf import _checks as checks
from etamu_tf.sionna._attributes import PathAttributes
from etamu_tf.sionna._draw import for_antennas


class OfdmAttributes:
    """Of a block that generates OFDM channels. The fields are those of Sionna's."""

    _cir_sampler: Any
    _num_ofdm_symbols: int
    _num_subcarriers: int
    _sampling_frequency: float
    _subcarrier_spacing: float

    @property
    def per(self) -> str:
        """What fades as the family does: "subcarrier" or "tap". It is fixed."""
        return self._per

    def _start(self, per: str) -> None:
        checks.check_choice("per", per, ("subcarrier", "tap"))
        model = self._cir_sampler
        # Subcarriers are drawn from a model's attributes, and would pass over a user's own call.
        self._is_ours = isinstance(model, PathAttributes)
        self._is_ours &= type(model).__call__.__module__.startswith("etamu_tf.")
        if per == "subcarrier" and not self._is_ours:
            raise TypeError(
                "with per='subcarrier', channel_model must be an EtaMuTDL or an EtaMuChannel whose "
                f"__call__ is not replaced; got {type(model).__name__}. per='tap' takes any model"
            )
        if per == "subcarrier":
            model._expect_subcarriers()
        self._per = per

    def _subcarriers(self, batch: Any) -> Any:
        in_time = int(self._num_ofdm_symbols), float(self._sampling_frequency)
        in_frequency = int(self._num_subcarriers), float(self._subcarrier_spacing)
        return self._cir_sampler._on_subcarriers(batch, *in_time, *in_frequency)

    def _taps(self, batch: Any) -> tuple[Any, Any]:
        """The model's gains, and their delays with the size 1 on the axes that share them."""
        a, tau = self._cir_sampler(batch, self._num_ofdm_symbols, self._sampling_frequency)
        is_known = self._is_ours and self._cir_sampler._random_spread() is None
        delays = self._cir_sampler.delays if is_known else tau
        return a, delays if len(delays.shape) == 6 else for_antennas(delays)
