"""How the channel models of Sionna 2 draw their gains.

`torch.compile` traces all of this but the checks, which the op repeats on the values it gets.
"""

import threading
import weakref
from typing import Any

import torch
from sionna.phy.utils import randint
from torch.compiler import is_compiling

from etamu_tf import _checks as checks
from etamu_tf._bridge import autograd
from etamu_tf._bridge.nested import as_numpy
from etamu_tf._family import PARAMETERS
from etamu_tf.sionna._common.draws import changed_batch, time_channel_overlap
from etamu_tf.sionna._common.models import for_links
from etamu_tf.sionna._common.settings import PathSettings
from etamu_tf.sionna._torch import ops
from etamu_tf.sionna._torch.module import COUNTS, ModuleSettings, is_traced, is_word, stacked
from etamu_tf.sionna._torch.program import describe

# As a tensor, each of these is an input of the program and has a gradient.
_LIVE: tuple[str, ...] = (*PARAMETERS, "max_doppler", "min_speed", "max_speed")
_LIVE += ("carrier_frequency", "los_angle_of_arrival")
# For the continuous models. A model that held its own lock could not be copied or pickled.
_LOCKS: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


class Drawing(ModuleSettings):
    """A `torch.nn.Module` that takes its seeds from Sionna 2."""

    device: Any

    @property
    def mixing_used(self) -> str | None:
        """The `mixing` of the last call with correlated antennas, or None before one."""
        return ops.USED[int(self._log[0])]

    def _check_value(self, name: str, value: Any, domain: checks.Domain) -> None:
        # Sionna scales the noise itself, so `no` may carry a forward-mode derivative.
        is_noise = name == "no" and isinstance(value, torch.Tensor)
        super()._check_value(name, value.detach() if is_noise else value, domain)

    def _seed(self) -> torch.Tensor:
        """Follows `config.seed`, as the draws of Sionna's own models do."""
        if not is_compiling():
            autograd.refuse_recomputation("A checkpoint does not restore Sionna's generators")
        return randint(0, 2**62, [2], dtype=torch.int64, device="cpu")

    def _gains(
        self, shape: list[int], rate: Any, seed: torch.Tensor, position: Any = (), **words: Any
    ) -> list[torch.Tensor]:
        """The gains [batch, rx, rx antenna, tx, tx antenna, path, time], and the next position."""
        if not is_compiling():
            shape[0] = checks.check_count("batch_size", as_numpy(shape[0])) or 1
            shape[-1] = checks.check_count("num_time_steps", as_numpy(shape[-1])) or 1
        if rate is not None:
            self._check_value("sampling_frequency", rate, checks.POSITIVE)
        fixed, live = {}, {}
        for name, value in {**self._completed(self._settings), "rate": rate}.items():
            if name in self._numbers:
                fixed[name] = self._numbers[name]
            elif name in COUNTS or is_word(value):
                words.setdefault(name, value)
            elif name in _LIVE or (name == "powers" and name in self._stored):
                live[name] = stacked(value, "cpu")
            else:
                fixed[name] = value
        text = describe(self._kind.__name__, words, list(fixed), list(live))
        draw, numbers = ops.draw, list(fixed.values())
        if is_compiling():
            autograd.refuse_tangents(numbers, live)
            draw, numbers = ops.gains, [stacked(x, "cpu").detach() for x in numbers]
        given = (shape, numbers, list(live.values()), seed, list(position))
        h, self.__dict__["_log"], *after = draw(text, *given, self._log, self.device)
        return [h, *after]


class Paths(Drawing, PathSettings):
    """A Sionna 2 `ChannelModel` whose paths fade as η-μ."""

    delays: Any
    # The seed and the position of a realisation that has started.
    _stream: tuple[torch.Tensor, ...] = ()

    def reset(self, batch_size: int | None = None) -> None:
        """Make the next call of a continuous model start a new realisation.

        It works under `torch.compile` too.

        Args:
            batch_size: An int or None. Only Sionna 1 needs it.

        Raises:
            ValueError: If `batch_size` is not a positive integer.
        """
        if batch_size is not None and not is_compiling():
            checks.check_count("batch_size", as_numpy(batch_size))
        self._restart()

    def _set_delays(self, delays: Any) -> None:
        autograd.refuse_tangents(delays)
        super()._set_delays(delays)  # type: ignore[misc]

    def _restart(self) -> None:
        self.__dict__["_stream"] = ()

    def _responses(self, batch: Any, steps: Any, rate: Any) -> tuple[torch.Tensor, torch.Tensor]:
        delays, settings = self.delays, self._settings
        rx, tx = (settings.get(name, 1) for name in ("num_rx", "num_tx"))
        shape = [
            batch,
            rx,
            settings["num_rx_ant"],
            tx,
            settings["num_tx_ant"],
            delays.shape[-1],
            steps,
        ]
        if not settings["continuous"]:
            a = self._gains(shape, rate, self._seed())[0]
        elif is_compiling():
            a = self._continued(shape, rate)
        elif is_traced():
            raise RuntimeError(
                "a continuous model keeps a state, so torch.func cannot transform it. Use "
                "continuous=False, or the batch axis and torch.autograd"
            )
        else:
            with _LOCKS.setdefault(self, threading.Lock()):
                a = self._continued(shape, rate)
        delays = for_links(delays)
        if delays.shape[0] not in (1, a.shape[0]):
            raise ValueError(f"delays must be for 1 or {a.shape[0]} examples; got {len(delays)}")
        return a, delays.expand(a.shape[0], rx, tx, -1).contiguous()

    def _continued(self, shape: list[int], rate: Any) -> torch.Tensor:
        seed, *position = self._stream or [self._seed()]
        if position and position[0].shape[0] != shape[0]:
            raise changed_batch(position[0].shape[0], shape[0])
        words: dict[str, Any] = {}
        if self.overlap is None and is_compiling():
            words = {"overlap": 0, "overlap_unknown": True}
        elif self.overlap is None:
            words = {"overlap": int(time_channel_overlap(self, as_numpy(shape[-1])))}
        a, *position = self._gains(shape, rate, seed, position, **words)
        self.__dict__["_stream"] = (seed, *(x.detach() for x in position))
        return a
