"""The course of a link simulation: agree on what is finished, then simulate and save the rest."""

import json
import sys
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from etamu_tf import _files as files, plot
from etamu_tf._compat.tf_internals import unchecked
from etamu_tf._intervals import CONFIDENCE
from etamu_tf._link import report
from etamu_tf._link.batch import Replicas
from etamu_tf._link.counts import ErrorCounts, ber_interval, bler_interval
from etamu_tf._link.results import REPORT, Finished, LinkResult, open_folder, write_folder
from etamu_tf._link.settings import Settings
from etamu_tf._link.theory import Theory, predict
from etamu_tf.measure import BurstCounter, CrossingCounter, FadeCounter


@unchecked
def run(
    settings: Settings, out: files.PathLike | None, strategy: Any, progress: bool
) -> LinkResult:
    """Simulate the points that `out` lacks. Only the chief touches `out` or shows progress."""
    replicas = Replicas(strategy)
    out = out if replicas.is_chief else None
    finished = _agree_on_finished(settings, out, replicas)
    if finished.errors and progress and replicas.is_chief:
        done, points = len(finished.errors), len(settings.ebno_db)
        print(f"{out} already holds {done} of {points} points.", file=sys.stderr)
    theory = predict(settings)
    replicas.prepare(settings, _crossing_counter(settings, theory.rms))
    bar = tqdm(
        total=len(settings.ebno_db) * settings.num_batches,
        initial=len(finished.errors) * settings.num_batches,
        unit="batch",
        mininterval=0.5,
        disable=not (progress and replicas.is_chief),
    )

    def save() -> LinkResult:
        result = _summarise(settings, theory, finished)
        if out is not None:
            write_folder(out, settings, finished, result)
        return result

    def conclude() -> LinkResult:
        result = save()
        if out is not None:
            plot.save(report.link_report(result, theory), Path(out) / REPORT)
        return result

    try:
        with bar:
            for ebno_db in settings.ebno_db[len(finished.errors) :]:
                bar.set_description(f"Eb/N0 {ebno_db:g} dB")
                finished = _add_point(finished, ebno_db, replicas, settings, theory.rms, bar)
                save()
        return conclude()
    except KeyboardInterrupt as interrupt:
        if finished.errors and out is not None:
            conclude()
            interrupt.add_note(
                f"{len(finished.errors)} of {len(settings.ebno_db)} points are saved in {out}. "
                "Run it again to continue."
            )
        elif finished.errors:
            interrupt.add_note(f"The finished points:\n{save()}")
        raise


def _add_point(
    finished: Finished,
    ebno_db: float,
    replicas: Replicas,
    settings: Settings,
    rms: float,
    bar: tqdm,
) -> Finished:
    """Every worker sees the same batches in the same order, and so ends at the same one."""
    timer, end = _fade_counter(settings, rms), (len(finished.errors) + 1) * settings.num_batches
    errors, crossings, fades, bursts = ErrorCounts(), finished.crossings, finished.fades, 0
    for block_errors, counts, envelope in replicas.batches(ebno_db):
        if not np.isfinite(counts).all():
            raise ValueError("the gains are not finite in single precision with these settings")
        fades = fades + timer.count(envelope, errors.blocks)
        bursts = bursts + BurstCounter().count(block_errors > 0, errors.blocks)
        errors, crossings = errors.add(block_errors), crossings + counts
        bar.update()
        if errors.has_reached(settings.relative_error):
            bar.update(end - bar.n)
            break
    return Finished((*finished.errors, errors), crossings, fades, (*finished.bursts, bursts))


def _agree_on_finished(
    settings: Settings, out: files.PathLike | None, replicas: Replicas
) -> Finished:
    """Give every worker what the chief finds in `out`, or stop them all."""
    finished, refusal = Finished(), None
    try:
        if out is not None:
            finished = open_folder(out, settings)
        sizes = [np.size(x) for x in finished[1:]]
        if finished.errors and sizes != [x.size for x in _zeros(settings, len(finished.errors))]:
            raise ValueError(f"{out} holds crossing counts that do not fit its settings")
    except (ValueError, OSError) as error:
        refusal = error
    fingerprint = zlib.crc32(json.dumps(settings.as_dict()).encode())
    answers = replicas.exchange(np.array([fingerprint, refusal is not None, len(finished.errors)]))
    if refusal is not None:
        raise refusal
    if np.any(answers[:, 0] != fingerprint):
        raise ValueError("every worker must run with the same settings; these differ")
    if answers[0, 1]:
        raise ValueError("the chief refused the output folder; its message says why")
    if not (points := int(answers[0, 2])):
        return Finished()
    zeros = _zeros(settings, points)
    if not replicas.is_chief:
        finished = Finished((ErrorCounts(),) * points, *zeros)
    errors = replicas.exchange(np.array(finished.errors, float).ravel())[0].reshape(points, -1)
    crossings, fades, bursts = (
        replicas.exchange(np.ravel(own))[0].reshape(like.shape).astype(like.dtype)
        for own, like in zip(finished[1:], zeros, strict=True)
    )
    # The chief's own integers are exact even past 2⁵³.
    counts = finished.errors if replicas.is_chief else [ErrorCounts(*map(int, x)) for x in errors]
    return Finished(tuple(counts), crossings, fades, tuple(bursts))


def _zeros(settings: Settings, points: int) -> tuple[np.ndarray, ...]:
    """The crossings, the fades and the bursts of `Finished`, with nothing counted."""
    fades = _fade_counter(settings, 1.0).count(np.zeros(settings.rows[1]))
    bursts = BurstCounter().count(np.zeros(settings.consecutive_blocks))
    return (
        _crossing_counter(settings, 1.0).zeros().numpy(),
        0 * fades,
        0 * np.stack([bursts] * points),
    )


def _fade_counter(settings: Settings, rms: float) -> FadeCounter:
    level = rms * 10 ** (settings.fade_level_db / 20)
    return FadeCounter(level, settings.sampling_frequency, confidence=CONFIDENCE)


def _crossing_counter(settings: Settings, rms: float) -> CrossingCounter:
    levels = rms * 10 ** (np.array(settings.levels_db) / 20)
    return CrossingCounter(levels, settings.sampling_frequency, confidence=CONFIDENCE)


def _summarise(settings: Settings, theory: Theory, finished: Finished) -> LinkResult:
    points, levels = len(finished.errors), len(settings.levels_db)
    ber, low, high = np.transpose(
        [ber_interval(c, settings.consecutive_blocks * settings.data_bits) for c in finished.errors]
    )
    bler = np.transpose([bler_interval(c, settings.consecutive_blocks) for c in finished.errors])
    blocks = settings.consecutive_blocks * np.array([counts.blocks for counts in finished.errors])
    measured = _crossing_counter(settings, theory.rms).statistics(finished.crossings)
    rates = ("lcr", "lcr_low", "lcr_high", "afd", "afd_low", "afd_high")
    return LinkResult(
        settings=settings.as_dict(),
        rms=theory.rms,
        ebno_db=np.array(settings.ebno_db[:points]),
        ber=ber,
        ber_low=low,
        ber_high=high,
        bler=bler[0],
        bler_low=bler[1],
        bler_high=bler[2],
        ber_theory=theory.ber[:points],
        bit_errors=np.array([counts.bit_errors for counts in finished.errors]),
        num_bits=blocks * settings.data_bits,
        block_errors=np.array([counts.failed for counts in finished.errors]),
        num_blocks=blocks,
        level_db=np.array(settings.levels_db),
        lcr_theory=_finite(theory.lcr[:levels]),
        afd_theory=_finite(theory.afd[:levels]),
        crossings=measured.crossings.numpy(),
        too_few_crossings=measured.too_few_crossings.numpy(),
        undersampled=measured.undersampled.numpy(),
        **{name: _finite(getattr(measured, name)) for name in rates},
        **_durations(settings, theory, finished),
    )


def _durations(settings: Settings, theory: Theory, finished: Finished) -> dict[str, np.ndarray]:
    """A `LinkResult`'s fields for the fades, and for the bursts if blocks follow each other."""
    names = ["fade_duration", "fade_survival", "fade_survival_low", "fade_survival_high"]
    fades = _fade_counter(settings, theory.rms).statistics(finished.fades).fades
    duration, *survival = report.tabulated(
        [fades], 1 / settings.sampling_frequency, settings.rows[1]
    )
    fields = dict(zip(names, [duration, *(x[0] for x in survival)], strict=True))
    if settings.consecutive_blocks > 1:
        found = [BurstCounter(confidence=CONFIDENCE).statistics(x) for x in finished.bursts]
        names = ["burst_length", "burst_survival", "burst_survival_low", "burst_survival_high"]
        table = report.tabulated([x.bursts for x in found], 1, settings.consecutive_blocks)
        fields |= dict(zip(names, table, strict=True))
        for name in "good_to_bad", "bad_to_good":
            fields[name] = np.array([getattr(x, name) for x in found])
    return fields


def _finite(values: Any) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)
