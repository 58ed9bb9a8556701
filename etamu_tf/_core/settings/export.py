"""The settings of a channel file, checked without loading TensorFlow."""

import os
import shutil
from dataclasses import KW_ONLY, MISSING, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from etamu_tf import __version__, _checks as checks, _files as files
from etamu_tf._checks import MIXINGS, NON_NEGATIVE, POSITIVE
from etamu_tf._core.settings.levels import DIRECTIONS, LEVELS, check_level
from etamu_tf._core.settings.link import DEFAULT_DOPPLER, Settings, doppler_of
from etamu_tf._family import OMEGA, Parameter
from etamu_tf._options import (
    ANYTHING,
    SWITCH,
    Kind,
    check_options,
    choice,
    count,
    family_option,
    number,
    option,
    same_as,
    settle_family,
    shadowing_option,
    unchecked,
    with_family,
)

FORMAT_VERSION = 1
# What is held in memory at once: a whole .mat file, or one example of a TDL. It is 1 GiB at most.
_MOST_HELD = 2**26
SIGMF = (".sigmf-data", ".sigmf-meta")
# In Hz: the highest frequency and sample rate that SigMF's schema allows.
SIGMF_HIGHEST = 1e12

_OWN_SPREADS = {"A30": 30e-9, "B100": 100e-9, "C300": 300e-9}
_PATH = Kind(lambda _, value: Path(os.fspath(value)), {"metavar": "FILE", "required": True})
_NUMBER = unchecked(number(checks.FINITE))
_LEVEL = Kind(check_level, {"metavar": "{" + ",".join(LEVELS) + "}"})


def _one_number(parameter: Parameter) -> Kind:
    if parameter.name == "omega":
        return number(checks.closed(1e-30, 1e30))
    return number(parameter.generated or parameter.domain)


def record_beside(path: Path) -> Path:
    """Where the settings of a .npy file are kept."""
    return path.with_name(path.name + ".json")


@dataclass
class Export:
    """For flat gains. `progress` is the only field that is not a flag of `etamu generate`."""

    path: Any = option(MISSING, _PATH, "The file. Its suffix sets the format.", "file", "--out")
    eta: float | None = option(
        None,
        _NUMBER,
        "The I/Q power ratio in format 1, the I/Q correlation in format 2.",
        "channel",
    )
    mu: float | None = option(
        None,
        _NUMBER,
        "Half the number of clusters in eta-mu, and their number in the other families.",
        "channel",
    )
    omega: float = option(OMEGA, _NUMBER, "The mean power.", "channel")
    _: KW_ONLY
    max_doppler: float | None = option(
        None,
        number(NON_NEGATIVE, "HZ"),
        f"In Hz; {DEFAULT_DOPPLER:g} by default, and 0 is block fading.",
        "channel",
    )
    speed: float | None = same_as(Settings, "speed")
    carrier_frequency: float | None = same_as(Settings, "carrier_frequency")
    format: int = same_as(Settings, "format")
    family: Any = family_option()
    sigma_db: Any = shadowing_option("sigma_db")
    shadowing_time: Any = shadowing_option("shadowing_time")
    spectrum: str = same_as(Settings, "spectrum")
    phase: str = option("uniform", choice(checks.PHASES), "The phase option.", "channel")
    sampling_frequency: float = option(20e3, number(POSITIVE, "HZ"), "Samples per second.", "file")
    num_time_steps: Any = option(
        None,
        count(1, 2**40),
        "Samples per trace. By default 100,000, or 14 for a TDL.",
        "file",
        "--time-steps",
    )
    num_traces: int = option(
        1, count(1, 2**20), "Independent traces, or examples of a TDL.", "file", "--traces"
    )
    precision: str = option("single", choice(checks.PRECISIONS), "Of the gains.", "file")
    seed: int = option(0, count(0, 2**63 - 1), "Fixes every draw.", "file")
    overwrite: bool = option(False, SWITCH, "Replace a file that is there already.", "file")
    progress: bool = option(False, ANYTHING, "Show progress on standard error.")

    def __post_init__(self) -> None:
        check_options(self)
        settle_family(self, _one_number)
        if self.speed is None and self.carrier_frequency is None:
            self.max_doppler = self.doppler
        self.num_time_steps = self.num_time_steps or self._usual_steps()
        checks.check("max_doppler / sampling_frequency", self._step(), checks.STEP)

    @property
    def doppler(self) -> float:
        return doppler_of(self.max_doppler, self.speed, self.carrier_frequency)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("<c8" if self.precision == "single" else "<c16")

    def record(self) -> dict[str, Any]:
        """What is stored beside the gains. Its settings are the keywords that repeat the call."""
        names = [f.name for f in fields(self) if f.name not in ("path", "overwrite", "progress")]
        settings = {n: getattr(self, n) for n in names if getattr(self, n) is not None}
        return {
            "format_version": FORMAT_VERSION,
            "etamu_tf_version": __version__,
            "settings": with_family(settings, self.family),
        }

    def prepare(self, taps: int = 1) -> list[Path]:
        """The files to write, the gains' first. Raises unless they can be written."""
        paths, gains = self._paths(self.path.suffix.lower()), self._gains(taps)
        for path in paths:
            if path.is_dir() or (path.exists() and not self.overwrite):
                advice = "it is a folder" if path.is_dir() else "pass overwrite to replace it"
                raise FileExistsError(f"{path} exists already; {advice}")
        free = shutil.disk_usage(files.prepare_folder(paths[0].parent)).free
        if (size := gains * self.dtype.itemsize) > free:
            raise OSError(
                f"{paths[0]} would take {size / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free; "
                "lower num_traces or num_time_steps"
            )
        return paths

    def _paths(self, suffix: str) -> list[Path]:
        if suffix in SIGMF:
            checks.check(
                "sampling_frequency in SigMF",
                self.sampling_frequency,
                checks.closed(0, SIGMF_HIGHEST),
            )
            return [self.path.with_suffix(end) for end in SIGMF]
        if suffix == ".npy":
            return [self.path, record_beside(self.path)]
        if suffix == ".mat":
            return [self.path]
        raise ValueError(
            "the file must end in one of .npy, .mat, .sigmf-meta and .sigmf-data, or for a TDL in "
            f".npz; got {self.path.name!r}"
        )

    def _gains(self, taps: int) -> int:
        gains = self.num_traces * self.num_time_steps
        if gains > _MOST_HELD and self.path.suffix.lower() == ".mat":
            raise ValueError(
                f"num_traces × num_time_steps must be at most {_MOST_HELD} in a .mat file; got "
                f"{gains}. Use .npy or SigMF"
            )
        return gains

    def _usual_steps(self) -> int:
        return 100_000

    def _step(self) -> float:
        return self.doppler / self.sampling_frequency


@dataclass(kw_only=True)
class TdlExport(Export):
    model: str = option("A", choice(checks.TDL_PROFILES), "The profile.", "TDL", "--tdl")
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

    def _gains(self, taps: int) -> int:
        each = self.num_rx_ant * self.num_tx_ant * taps * self.num_time_steps
        if each > _MOST_HELD:
            raise ValueError(
                f"antenna pairs × taps × num_time_steps must be at most {_MOST_HELD}; got {each}"
            )
        return self.num_traces * each

    def _usual_steps(self) -> int:
        return 14

    def _step(self) -> float:
        doppler = self.doppler
        if self.max_speed is not None:
            if self.speed is None or self.max_speed < self.speed:
                raise ValueError(
                    f"max_speed needs a speed that is no higher; got {self.max_speed} with "
                    f"speed={self.speed}"
                )
            doppler = doppler_of(None, self.max_speed, self.carrier_frequency)
        return doppler / self.sampling_frequency if self.num_time_steps > 1 else 0.0
