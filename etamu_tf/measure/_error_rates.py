"""Low error rates of any link, by decoding mainly its deep fades, as in `_weighted_counts`.

Channels stay tensors of their own library. Only their scores and the link's bits come to the host.
"""

import dataclasses
import functools
import math
import reprlib
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from tqdm.auto import tqdm

from etamu_tf import _checks as checks, plot
from etamu_tf.measure._weighted_counts import Counts, Kept, Shares, chances_of, kept_share

# A call of `draw` gives about this many gains, which keeps the cost of the call itself small.
_GAINS_AT_ONCE = 2**21


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ErrorRates:
    """What `error_rates` measured. `print(result)` shows it as a table.

    Attributes:
        ebno_db: The points [points], in dB.
        ber, bler: The bit and the block error rate [points].
        ber_interval, bler_interval: The two ends of their 95% intervals [points, 2].
        relative_error: The standard error over the rate [points], for whichever rate has more.
        finished: Whether the point reached the relative error that was asked for [points].
        num_drawn: The channels that a point's rates are the mean over [points].
        num_decoded: The channels that its link was run on [points].

    >>> result = error_rates(lambda h, _: (h < 0.01, h < 0), np.random.default_rng(0).random, 0.0)
    >>> result.finished, len(result.plot().axes)
    (array([ True]), 1)
    """

    ebno_db: np.ndarray
    ber: np.ndarray
    ber_interval: np.ndarray
    bler: np.ndarray
    bler_interval: np.ndarray
    relative_error: np.ndarray
    finished: np.ndarray
    num_drawn: np.ndarray
    num_decoded: np.ndarray

    def __repr__(self) -> str:
        ends = "95% low", "95% high"
        rows = [["Eb/N0 (dB)", "BER", *ends, "BLER", *ends, "decoded"]]
        for i, ebno_db in enumerate(self.ebno_db):
            rates = self.ber[i], *self.ber_interval[i], self.bler[i], *self.bler_interval[i]
            rows.append([f"{ebno_db:g}", *(f"{x:.3e}" for x in rates), str(self.num_decoded[i])])
            rows[-1] += [] if self.finished[i] else ["unfinished"]
        note = "An error floor that has nothing to do with the score shows only above 5/decoded."
        return "\n".join([*(" ".join(cell.rjust(10) for cell in row) for row in rows), note])

    def plot(self, *, title: str = "") -> Figure:
        """Draw both rates with their intervals. A point with no errors shows its upper end.

        Args:
            title: Text above the panel.

        Returns:
            A Matplotlib `Figure`.
        """
        figure, (panel,) = plot.new_figure(title=title)
        curves = {"BLER": (self.bler, self.bler_interval), "BER": (self.ber, self.ber_interval)}
        for color, (label, (rate, ends)) in zip(plot.COLORS, curves.items(), strict=False):
            x, seen = self.ebno_db, rate > 0
            plot.measured(panel, x[seen], rate[seen], *ends[seen].T, color=color, label=label)
            plot.measured(panel, x[~seen], ends[~seen, 1], color=color, marker="v")
        panel.set(xlabel="Eb/N0 (dB)", ylabel="Error rate", yscale="log")
        panel.legend(frameon=False)
        return figure


def error_rates(
    link: Callable[[Any, Any], Any],
    draw: Callable[[int], Any],
    ebno_db: Any,
    *,
    relative_error: float = 0.1,
    max_seconds: float = 300.0,
    batch_size: int = 256,
    seed: int | None = None,
    score: Callable[[Any], Any] | None = None,
    progress: bool = True,
) -> ErrorRates:
    """Measure the BER and the BLER of a link down to 1e-6 and below, by importance sampling.

    Many channels are drawn. The link runs on all the weakest of them, and on a random few of the
    others, whose errors count for as many more. Where errors turn up in strong channels too, more
    of those are decoded, down to plain counting.

    No sample shows what it is too small for: a floor that has nothing to do with the score shows
    only above about 5/`num_decoded`. Check such a floor by itself, at a high Eb/N0.

    Ctrl-C ends the run as `max_seconds` does, with the result so far and a warning.

    Args:
        link: A function `link(channel, ebno_db)` that gives the sent bits and the hard decisions,
            `(b, b_hat)`, each [batch, ..., bit]. A block is the last axis. It gets `batch_size`
            channels in the form that `draw` gives, and one point as a scalar tensor. They are no
            fair sample, so the link must not learn from them or pool them.
        draw: A function `draw(batch_size)` that gives independent channels with the batch first:
            a tensor of TensorFlow or PyTorch, an array, or a tuple of those whose first holds the
            gains. It gets `batch_size` once, and then always one larger int.
        ebno_db: The points [points], in dB.
        relative_error: The standard error over the rate at which a point stops. Stopping raises a
            rate by up to the square of this, in the mean.
        max_seconds: The run ends after this time, compiling included.
        batch_size: The channels in each call of `link`.
        seed: An integer, which is also given to Sionna's `config.seed`. With None, that is left as
            it is, and still fixes the result.
        score: A function from a batch of channels to real numbers [batch] that are low where errors
            are likely. By default it is the mean power of the gains. For MIMO detection, take the
            least singular value, and for several users that of the weakest one.
        progress: Whether to show a progress bar.

    Returns:
        The `ErrorRates`. A warning says why any point is unfinished.

    Raises:
        TypeError: If `link`, `draw` or `score` is not callable.
        ValueError: If a value is outside its range, one of the functions gives another shape than
            the above, a score is NaN, or `b_hat` holds soft values.

    >>> rng = np.random.default_rng(1)
    >>> def link(h, ebno_db):  # BPSK, with 100 zeros in each block
    ...     noise = rng.normal(0, (2 * 10 ** (ebno_db / 10)) ** -0.5, [len(h), 100])
    ...     return np.zeros_like(noise), h[:, None] + noise < 0
    >>> result = error_rates(link, lambda n: rng.rayleigh(0.5**0.5, n), [24, 54], progress=False)
    >>> np.log10(result.ber).round()
    array([-3., -6.])
    """
    for name, function in ("link", link), ("draw", draw), ("score", score or _mean_power):
        if not callable(function):
            raise TypeError(f"{name} must be a function; got {reprlib.repr(function)}")
    checks.check("ebno_db", ebno_db, checks.FINITE)
    levels = np.asarray(checks.known_value(ebno_db), float)
    if levels.ndim > 1 or not levels.size:
        raise ValueError(f"ebno_db must be one or more numbers; got shape {list(levels.shape)}")
    checks.check("relative_error", relative_error, checks.RELATIVE_ERROR)
    checks.check("max_seconds", max_seconds, checks.LEVEL)
    size = checks.check_count("batch_size", batch_size) or 1
    if seed is not None:
        seed = checks.check_count("seed", seed, 0, 2**63 - 1)
        if "sionna.phy" in sys.modules:
            sys.modules["sionna.phy"].config.seed = seed

    points = [_Point(x, link, size) for x in levels.ravel()]
    # Sionna's own NumPy generator starts from `seed` alone, and must not give the same numbers.
    rng, ending = np.random.default_rng([seed or 0, 1]), "max_seconds ran out"
    steps = _steps(points, _channels(draw, score, size), rng, relative_error)
    deadline = time.monotonic() + max_seconds
    layout = "{l_bar}{bar}| {elapsed}"
    with tqdm(
        desc="Error rates", total=len(points), disable=not progress, bar_format=layout
    ) as bar:
        try:
            for _ in steps:
                reached = (max(x.counts.relative_error, relative_error) for x in points)
                bar.update(sum((relative_error / x) ** 2 for x in reached) - bar.n)
                if time.monotonic() > deadline:
                    break
            for point in points:
                if not point.counts.has_reached(relative_error):
                    point.decode(all_that_wait=True)
        except KeyboardInterrupt:
            ending = "the run was interrupted"
    return _result(points, relative_error, ending)


class _Point:
    """One Eb/N0: the channels that wait for a whole batch, and the counts of those before them."""

    def __init__(self, ebno_db: float, link: Callable[[Any, Any], Any], batch_size: int) -> None:
        self.ebno_db, self._link, self._size = ebno_db, link, batch_size
        self.decoded, self._offered, self._q, self._least_q = 0, 0, 0.0, 0.0
        self._start()

    def _start(self) -> None:
        self.counts, self._drawn, self._anywhere = Counts(), 0, 0.0
        self._kept: list[Kept] = []
        self._channels: list[Any] = []

    @property
    def wanted(self) -> int:
        """The draws that would keep about a batch, or else after which p should be set again."""
        return int(min(self._size / kept_share(self._chances()), self._offered / 2)) + 32

    def _chances(self) -> np.ndarray:
        return chances_of(self._q, self._offered)

    def offer(self, channels: Any, first: int, scores: Any, uniforms: Any, shares: Shares) -> None:
        """Choose among the channels from `first` on, which have these scores."""
        chances, count = self._chances(), len(scores)
        chosen, octave = shares.choose(scores, uniforms, chances)
        if chosen.size:
            upto = self._drawn + chosen + 1, self._anywhere + chances[0] * (chosen + 1)
            self._kept.append(Kept(octave, 1 / chances[octave], *upto))
            self._channels.append(_taken(channels, first + chosen))
        self._drawn, self._anywhere = self._drawn + count, self._anywhere + chances[0] * count
        self._offered += count

    def decode(self, all_that_wait: bool = False) -> None:
        """Run the link on each whole batch, and perhaps on the rest, filled up with copies."""
        while (count := sum(len(x.weight) for x in self._kept)) >= (all_that_wait or self._size):
            kept = Kept(*map(np.concatenate, zip(*self._kept, strict=True)))
            channels, used = _each(_joined, *self._channels), min(count, self._size)
            batch = _taken(channels, np.arange(self._size) % used)
            errors = _errors(self._link(batch, _scalar(self.ebno_db, batch)), self._size)
            self.counts = self.counts.add(Kept(*(x[:used] for x in kept)), errors[:, :used])
            self._kept = [Kept(*(x[used:] for x in kept))]
            self._channels = [_each(lambda x, used=used: x[used:], channels)]
            self.decoded += used
            self._q = max(self.counts.needed_q, self._least_q)
            if self.counts.is_too_heavy and not all_that_wait:
                self._least_q = self._q
                self._start()


def _steps(
    points: list[_Point], batches: Iterator[Any], rng: np.random.Generator, relative_error: float
) -> Iterator[None]:
    """Offer the channels, a stretch at a time, until all points have finished."""
    shares = Shares()
    for channels, scores in batches:
        first = 0
        while first < len(scores):
            wanted = {x: x.wanted for x in points if not x.counts.has_reached(relative_error)}
            if not wanted:
                return
            stretch = scores[first : first + min(max(wanted.values()), shares.until_next_edge)]
            uniforms = rng.random(len(stretch))
            for point, count in wanted.items():
                point.offer(channels, first, stretch[:count], uniforms[:count], shares)
                point.decode()
            shares.add(stretch)
            first += len(stretch)
            yield


def _channels(draw: Callable[[int], Any], score: Any, size: int) -> Iterator[Any]:
    """Batches of channels with their scores, without end."""
    while True:
        channels = _each(lambda x: x.detach() if hasattr(x, "detach") else x, draw(size))
        shapes = [list(getattr(x, "shape", ())) for x in _parts(channels)]
        if not shapes or any(shape[:1] != [size] for shape in shapes):
            raise ValueError(
                f"draw({size}) must give a tensor or a tuple of tensors with the batch first; got "
                f"{type(channels).__name__} of shapes {shapes}"
            )
        scores = np.asarray(checks.known_value((score or _mean_power)(channels)))
        if scores.shape != (size,) or scores.dtype.kind not in "fiu" or np.isnan(scores).any():
            raise ValueError(
                f"the score of each channel must be a real number, not NaN, in shape [{size}]; got "
                f"{scores.dtype} of shape {list(scores.shape)}: {reprlib.repr(scores.ravel()[:4])}"
            )
        yield channels, scores.astype(float)
        size = max(_GAINS_AT_ONCE // max(math.prod(shapes[0][1:]), 2), size)


def _errors(bits: Any, size: int) -> np.ndarray:
    """[2, batch]: each channel's share of wrong bits, and of wrong blocks."""
    pair = [np.asarray(checks.known_value(x)) for x in _parts(bits)]
    shapes = [list(x.shape) for x in pair]
    if len(pair) != 2 or shapes[0] != shapes[1] or shapes[0][:1] != [size]:
        raise ValueError(
            f"link must give (b, b_hat), both of one shape [{size}, ...]; got shapes {shapes}"
        )
    if pair[1].dtype.kind in "fc" and (soft := pair[1][pair[1] != np.round(pair[1])]).size:
        raise ValueError(f"link's b_hat must hold hard decisions, such as 0 and 1; got {soft[0]}")
    wrong = (pair[0] != pair[1]).reshape(size, -1, shapes[0][-1] if shapes[0][1:] else 1)
    return np.array([wrong.mean((1, 2)), wrong.any(2).mean(1)])


def _result(points: list[_Point], relative_error: float, ending: str) -> ErrorRates:
    finished = [x.counts.has_reached(relative_error) for x in points]
    reasons: dict[str, list[str]] = {}
    for point in (x for x, done in zip(points, finished, strict=True) if not done):
        reason = "had too few errors"
        if not point.counts.effective_errors:
            reason = "had no errors, so the rate is lower still or the score misses its cause"
        elif not point.counts.follows_score:
            reason = (
                "has errors that do not come from the weakest channels, as those of an estimator's "
                "floor or of an ill-conditioned MIMO channel do. A better score would be quicker"
            )
        reasons.setdefault(reason, []).append(f"{point.ebno_db:g}")
    if reasons:
        text = ". ".join(f"At {', '.join(x)} dB the link {why}" for why, x in reasons.items())
        warnings.warn(f"{ending} before relative_error was reached. {text}", stacklevel=3)
    ber, bler = np.transpose([x.counts.rates for x in points])
    ends = np.array([x.counts.intervals(done) for x, done in zip(points, finished, strict=True)])
    return ErrorRates(
        ebno_db=np.array([x.ebno_db for x in points]),
        ber=ber,
        ber_interval=ends[:, 0],
        bler=bler,
        bler_interval=ends[:, 1],
        relative_error=np.array([x.counts.relative_error for x in points]),
        finished=np.array(finished),
        num_drawn=np.array([x.counts.drawn for x in points]),
        num_decoded=np.array([x.decoded for x in points]),
    )


def _parts(channels: Any) -> Sequence[Any]:
    return channels if isinstance(channels, tuple | list) else [channels]


def _each(function: Callable[..., Any], *channels: Any) -> Any:
    """The function of the tensors at each place, in the form that `draw` gives."""
    if not isinstance(channels[0], tuple | list):
        return function(*channels)
    parts = list(map(function, *channels))
    return getattr(channels[0], "_make", tuple)(parts)


def _library(x: Any) -> Any:
    name = type(x).__module__.split(".")[0]
    return sys.modules[name] if name in ("tensorflow", "torch") else np


def _taken(channels: Any, index: np.ndarray) -> Any:
    def taken(x: Any) -> Any:
        library = _library(x)
        return library.gather(x, index) if library.__name__ == "tensorflow" else x[index]

    return _each(taken, channels)


def _joined(*parts: Any) -> Any:
    library = _library(parts[0])
    return (np.concatenate if library is np else library.concat)(parts, 0)


def _scalar(value: float, channels: Any) -> Any:
    """In the library and the precision of the gains, so that a compiled link is traced once."""
    gains = _parts(channels)[0]
    if (library := _library(gains)) is np:
        return value
    if library.__name__ == "torch":
        return gains.real.new_tensor(value)
    return library.constant(value, gains.dtype.real_dtype)


def _mean_power(channels: Any) -> Any:
    gains = _parts(channels)[0]
    if _library(gains).__name__ == "tensorflow":
        return _compiled_power(_library(gains))(gains)
    return (gains * gains.conj()).real.reshape(len(gains), -1).mean(1)


@functools.cache
def _compiled_power(tf: Any) -> Callable[[Any], Any]:
    def power(h: Any) -> Any:
        squares = tf.math.real(h) ** 2 + tf.math.imag(h) ** 2
        return tf.reduce_mean(tf.reshape(squares, [tf.shape(h)[0], -1]), 1)

    return tf.function(power, jit_compile=True, autograph=False, reduce_retracing=True)
