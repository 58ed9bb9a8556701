"""A TDL's gains and delays as a file for other tools."""

import json
import math
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from scipy import constants
from tqdm import tqdm

from etamu_tf import _files as files
from etamu_tf._checks import MIXINGS, NON_NEGATIVE, TDL_PROFILES
from etamu_tf._options import Kind, choice, count, doppler_of, number, option, taking
from etamu_tf.fading._export import MOST_HELD, Export
from etamu_tf.sionna._correlation import DIRECTIONS, LEVELS, check_level, spatial_corr_3gpp

# A batch of this many gains takes a few tenths of a second, and 32 MiB.
_BATCH_GAINS = 2**22
_OWN_SPREADS = {"A30": 30e-9, "B100": 100e-9, "C300": 300e-9}
_LEVEL = Kind(check_level, {"metavar": "{" + ",".join(LEVELS) + "}"})


@dataclass(kw_only=True)
class TdlExport(Export):
    """For a TDL's gains and delays."""

    usual_steps: ClassVar[int] = 14

    model: str = option("A", choice(TDL_PROFILES), "The profile.", "TDL", "--tdl")
    delay_spread: Any = option(
        None,
        number(NON_NEGATIVE, "S"),
        "In seconds. By default 1e-7, unless the profile has its own.",
        "TDL",
    )
    max_speed: float | None = option(
        None,
        number(NON_NEGATIVE, "M/S"),
        "In m/s. Each example then draws its own speed, from `speed` up to this.",
        "TDL",
    )
    num_rx_ant: int = option(1, count(1, 1024), "Receive antennas.", "TDL", "--rx-antennas")
    num_tx_ant: int = option(1, count(1, 1024), "Transmit antennas.", "TDL", "--tx-antennas")
    spatial_corr: str | None = option(
        None, _LEVEL, "3GPP's level of antenna correlation. By default there is none.", "TDL"
    )
    direction: str | None = option(
        None, choice(DIRECTIONS), "The link of that level. By default the downlink.", "TDL"
    )
    mixing: str | None = option(
        None, choice(MIXINGS), "How antennas are correlated. By default EtaMuTDL chooses.", "TDL"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.spatial_corr is not None:
            self.direction = self.direction or "downlink"
            check_level("spatial_corr", self.spatial_corr, self.direction)
        elif self.direction or self.mixing:
            name = "direction" if self.direction else "mixing"
            raise ValueError(
                f"{name} needs spatial_corr, one of {', '.join(LEVELS)}; got "
                f"{name}={getattr(self, name)!r} without it"
            )
        own = _OWN_SPREADS.get(self.model)
        if own and self.delay_spread not in (None, own):
            raise ValueError(
                f"delay_spread must be {own:g} in profile {self.model}; got {self.delay_spread:g}"
            )
        if self.delay_spread is None:
            self.delay_spread = own or 100e-9

    def _paths(self, suffix: str) -> list[Path]:
        if suffix != ".npz":
            raise ValueError(f"a TDL's file must end in .npz; got {self.path.name!r}")
        return [self.path]

    def _count_gains(self, taps: int) -> int:
        each = self.num_rx_ant * self.num_tx_ant * taps * self.num_time_steps
        if each > MOST_HELD:
            raise ValueError(
                f"antenna pairs × taps × num_time_steps must be at most {MOST_HELD}; got {each}"
            )
        return self.num_traces * each

    def _normalised_doppler(self) -> float:
        doppler = self.doppler
        if self.max_speed is not None:
            if self.speed is None or self.max_speed < self.speed:
                raise ValueError(
                    f"max_speed needs a speed that is no higher; got {self.max_speed} with "
                    f"speed={self.speed}"
                )
            doppler = doppler_of(None, self.max_speed, self.carrier_frequency)
        return doppler / self.sampling_frequency if self.num_time_steps > 1 else 0.0


@taking(TdlExport)
def write_tdl(export: TdlExport) -> list[Path]:
    """Write independent examples of an `EtaMuTDL` as `.npz`, a batch at a time.

    The file holds `a` [example, 1, rx antenna, 1, tx antenna, tap, time], `tau` [example, 1, 1,
    tap] in seconds, `sampling_frequency`, and in `etamu` the settings as JSON, with the
    `mixing` that ran. It appears only once it is whole. Sionna's `config.seed` is neither used nor
    changed.

    Args:
        export: {options}

    Returns:
        The path of the file, in a list.

    Raises:
        ValueError: If a setting is outside its range, or the suffix is not that of a known format.
        OSError: If the file exists and `overwrite` is not set, or it cannot be written.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.load(write_tdl(f"{folder}/a.npz", 0.5, 0.67, num_traces=8)[0])["a"].shape
    (8, 1, 1, 1, 1, 23, 14)
    """
    export.prepare()
    # Only now, so that bad input is refused without waiting for TensorFlow.
    tdl, examples, steps = _tdl(export), export.num_traces, export.num_time_steps
    from etamu_tf.fading._channel import MixingLog
    from etamu_tf.sionna._draw import draw_paths, seeds_from

    settings, seeds, log = tdl._record(tdl._settings), seeds_from(export.seed), MixingLog()
    delays = np.array([*map(float, tdl.delays)], np.finfo(export.dtype).dtype)
    shape = (1, export.num_rx_ant, 1, export.num_tx_ant, len(delays), steps)
    export.prepare(len(delays))
    batch = max(_BATCH_GAINS // math.prod(shape), 1)
    others = {
        "tau": np.broadcast_to(delays, [examples, 1, 1, len(delays)]),
        "sampling_frequency": np.array(export.sampling_frequency),
    }
    bar = tqdm(total=examples, unit=" examples", disable=not export.progress)
    with (
        bar,
        files.replacing(export.path) as stream,
        zipfile.ZipFile(stream, "w") as archive,
    ):
        with archive.open("a.npy", "w", force_zip64=True) as member:
            files.write_npy_header(member, (examples, *shape), export.dtype, False)
            for done in range(0, examples, batch):
                count = min(batch, examples - done)
                a = draw_paths(settings, count, steps, export.sampling_frequency, log, seeds)
                member.write(a.numpy().astype(export.dtype, copy=False).tobytes())
                bar.update(a.shape[0])
        export.mixing = log.used
        others["etamu"] = np.array(json.dumps(export.record()))
        for name, array in others.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array)
    return [export.path]


def _tdl(export: TdlExport) -> Any:
    from etamu_tf.sionna import EtaMuTDL

    # On a carrier of c hertz, a speed in m/s is its Doppler in Hz.
    carrier = export.carrier_frequency or constants.speed_of_light
    speed = export.doppler if export.speed is None else export.speed
    names = ["max_speed", "num_rx_ant", "num_tx_ant", "precision"]
    names += ["family", "phase", "spectrum", "mixing"]
    options = {name: getattr(export, name) for name in names}
    if export.spatial_corr and export.direction:
        options["spatial_corr_mat"] = spatial_corr_3gpp(
            export.spatial_corr,
            num_rx_ant=export.num_rx_ant,
            num_tx_ant=export.num_tx_ant,
            direction=export.direction,
        )
    return EtaMuTDL(export.model, export.delay_spread, carrier, min_speed=speed, **options)
