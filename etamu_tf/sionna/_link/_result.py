"""The result of a link simulation, and its text."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from etamu_tf._family import DEFINITIONS, declared
from etamu_tf._options import family_in

_MODULATIONS = {1: "BPSK", 2: "QPSK"}
_COMBINERS = {"mrc": "MRC", "egc": "EGC", "selection": "selection"}


def _empty() -> Any:
    """For a field that earlier result files do not have."""
    return dataclasses.field(default_factory=lambda: np.zeros(0))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LinkResult:
    """What `simulate_link` measured, beside theory. `print(result)` shows it as tables.

    Intervals hold 95%. NaN stands where there is no finite value: no formula, or no crossing.

    Attributes:
        settings: The keywords of `simulate_link` that reproduce this result.
        rms: The rms of the combiner's output, a linear amplitude. It is that of theory, or else
            of 2¹⁸ draws.
        ebno_db: The finished points [points], in dB per branch at omega = 1.
        ber, ber_low, ber_high, ber_theory: Error rates of the information bits [points].
        bit_errors, num_bits, block_errors, num_blocks: The counts behind them [points].
        level_db: The levels [levels], in dB relative to `rms`.
        lcr, lcr_low, lcr_high, lcr_theory: Upward crossings per second [levels], pooled over
            the finished points.
        afd, afd_low, afd_high, afd_theory: Average fade durations in seconds [levels].
        crossings: The number of upward crossings [levels].
        too_few_crossings, undersampled: The marks of `crossing_statistics` [levels].
        fade_duration: Durations [durations] in seconds.
        fade_survival, fade_survival_low, fade_survival_high: The share of the fades below
            `fade_level_db` that last longer than each [durations], pooled over the finished points.
        burst_length: Lengths [lengths] in blocks. This and the rest are empty unless blocks follow
            each other.
        burst_survival, burst_survival_low, burst_survival_high: The share of the bursts of block
            errors that are longer than each [points, lengths].
        good_to_bad, bad_to_good: The Gilbert model of the block errors [points].

    >>> from etamu_tf.sionna import simulate_link
    >>> result = simulate_link(1.0, 0.5, ebno_db=10, num_batches=1)
    >>> result.complete, result.num_bits, result.ber_theory.round(4)
    (True, array([262144]), array([0.0233]))
    """

    settings: dict[str, Any]
    rms: float
    ebno_db: np.ndarray
    ber: np.ndarray
    ber_low: np.ndarray
    ber_high: np.ndarray
    ber_theory: np.ndarray
    bit_errors: np.ndarray
    num_bits: np.ndarray
    block_errors: np.ndarray
    num_blocks: np.ndarray
    level_db: np.ndarray
    lcr: np.ndarray
    lcr_low: np.ndarray
    lcr_high: np.ndarray
    lcr_theory: np.ndarray
    afd: np.ndarray
    afd_low: np.ndarray
    afd_high: np.ndarray
    afd_theory: np.ndarray
    crossings: np.ndarray
    too_few_crossings: np.ndarray
    undersampled: np.ndarray
    fade_duration: np.ndarray = _empty()
    fade_survival: np.ndarray = _empty()
    fade_survival_low: np.ndarray = _empty()
    fade_survival_high: np.ndarray = _empty()
    burst_length: np.ndarray = _empty()
    burst_survival: np.ndarray = _empty()
    burst_survival_low: np.ndarray = _empty()
    burst_survival_high: np.ndarray = _empty()
    good_to_bad: np.ndarray = _empty()
    bad_to_good: np.ndarray = _empty()

    @property
    def complete(self) -> bool:
        """Whether every Eb/N0 point of the settings has finished."""
        return len(self.ebno_db) == len(self.settings["ebno_db"])

    @property
    def reliable(self) -> np.ndarray:
        """The levels that carry neither mark [levels]."""
        return ~(self.too_few_crossings | self.undersampled)

    def __repr__(self) -> str:
        lines = [describe(self.settings), ""]
        lines.append(_row(["Eb/N0 (dB)", "BER", "95% low", "95% high", "theory", "bit errors"]))
        rates = (self.ber, self.ber_low, self.ber_high, self.ber_theory)
        for i, ebno_db in enumerate(self.ebno_db):
            cells = [_cell(column[i], ".3e") for column in rates]
            lines.append(_row([f"{ebno_db:g}", *cells, str(self.bit_errors[i])]))
        if not self.complete:
            lines.append(f"{len(self.ebno_db)} of {len(self.settings['ebno_db'])} points finished")
        lines += ["", _row(["level (dB)", "LCR (1/s)", "theory", "AFD (s)", "theory", "crossings"])]
        marks = {"too few crossings": self.too_few_crossings, "undersampled": self.undersampled}
        for i, level_db in enumerate(self.level_db):
            cells = [_cell(column[i], ".4g") for column in (self.lcr, self.lcr_theory)]
            cells += [_cell(column[i], ".3e") for column in (self.afd, self.afd_theory)]
            note = ", ".join(text for text, marked in marks.items() if marked[i])
            lines.append(
                f"{_row([f'{level_db:g}', *cells, str(self.crossings[i])])}  {note}".rstrip()
            )
        return "\n".join(lines)


def describe(settings: dict[str, Any]) -> str:
    """The link in two lines."""

    def listed(values: Any) -> str:
        return "/".join(f"{x:.4g}" for x in (values if len(set(values)) > 1 else values[:1]))

    family = family_in(settings)
    pairs = zip(declared(family), family.parameters.values(), strict=True)
    fading = [
        f"{parameter.symbol} = {listed(values)}"
        for parameter, values in pairs
        if parameter.log_range or any(values)
    ]
    if family.name == "eta_mu":
        fading[0] += f" (format {family.format})"
    else:
        fading.insert(0, DEFINITIONS[family.name].title)
    kind = settings.get("modulation", "qam").upper()
    doppler = listed(settings["max_doppler"])
    bits, count = settings["num_bits_per_symbol"], settings["num_branches"]
    code = "uncoded" if settings["coderate"] is None else f"rate {settings['coderate']:.3g} LDPC"
    branches = "1 branch" if count == 1 else f"{count} branches, {_COMBINERS[settings['combiner']]}"
    if (correlation := settings.get("correlation")) is not None:
        number = isinstance(correlation, float | int)
        branches += f", correlation {correlation:.4g}" if number else ", a correlation matrix"
    return (
        f"{', '.join(fading)}; {branches}\n"
        f"{_MODULATIONS.get(bits, f'{2**bits}-{kind}')}, {code}, "
        f"{settings['sampling_frequency']:g} symbols/s; "
        f"Doppler {doppler} Hz, {settings['spectrum'].capitalize()} spectrum"
    )


def _cell(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def _row(cells: Iterable[str]) -> str:
    return " ".join(cell.rjust(10) for cell in cells)
