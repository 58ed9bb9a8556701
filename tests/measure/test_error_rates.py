"""`error_rates`, on links whose rates are known. Those in NumPy are quick enough for many seeds."""

import time
import tracemalloc

import numpy as np
import pytest
import tensorflow as tf
from scipy import special

from etamu_tf import analytic, measure
from etamu_tf.sionna import EtaMuChannel

QUIET = {"progress": False}


def failing(chance, rng):
    """A link whose one bit is wrong with `chance(share, 10^(−Eb/N0/10))`, on uniform channels."""

    def link(share, ebno_db):
        wrong = rng.random(len(share)) < chance(share, 10 ** (-ebno_db / 10))
        return np.zeros_like(wrong), wrong

    return link


# The chance of an error, the point, and the BLER there.
CAUSES = {
    "a threshold": (lambda u, x: u < x, 40, 1e-4),
    "a soft threshold": (lambda u, x: (1 + u / x) ** -2, 40, 1e-4 / (1 + 1e-4)),
    "ill-conditioned MIMO": (lambda u, x: 0.75 * x * u**-0.25, 25, 10**-2.5),
    "a floor": (lambda u, x: (u < x) + 3e-3, 50, 3.01e-3),
    "a floor as high as the fades": (lambda u, x: (u < x) + 1e-3, 30, 1.999e-3),
    "a score that points the wrong way": (lambda u, x: u > 1 - x, 20, 1e-2),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_over_many_seeds_there_is_no_bias_and_the_intervals_hold(cause):
    (chance, ebno_db, wanted), rng = CAUSES[cause], np.random.default_rng(1)
    link = failing(chance, rng)
    found = [measure.error_rates(link, rng.random, ebno_db, seed=x, **QUIET) for x in range(120)]
    ratios = np.ravel([x.bler for x in found]) / wanted
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / len(ratios) ** 0.5 < 0.05
    assert np.mean([x.bler_interval[0, 0] < wanted < x.bler_interval[0, 1] for x in found]) >= 0.9


@pytest.mark.statistics
def test_the_ber_of_a_sionna_model_is_that_of_theory_down_to_1e_7():
    model, ebno_db, traces = EtaMuChannel(0.5, 0.67), np.array([20.0, 35.0, 49.0]), []

    @tf.function(jit_compile=True)
    def link(channel, ebno_db):
        """BPSK with 1000 bits in two blocks."""
        traces.append(channel[1].shape)
        level = tf.reshape(abs(channel[0]), [-1, 1, 1]) * tf.sqrt(2 * 10 ** (ebno_db / 10))
        noise = noises.normal([64, 2, 500])
        return tf.zeros_like(noise), tf.cast(level + noise < 0, tf.float32)

    noises, options = tf.random.Generator.from_seed(1), {"batch_size": 64, "seed": 1, **QUIET}
    draw = tf.function(lambda size: model(size, 1), autograph=False)
    result = measure.error_rates(link, draw, ebno_db, relative_error=0.07, **options)
    wanted = analytic.ber(ebno_db, 0.5, 0.67, num_bits_per_symbol=1).numpy()
    assert wanted[-1] < 1e-7 and traces == [[64, 1, 1, 1]] and result.num_decoded.max() < 40_000
    assert np.all(abs(result.ber / wanted - 1) < 4 * result.relative_error)
    close, again = (
        measure.error_rates(link, draw, 20.0, relative_error=x, **options) for x in (0.012, 0.5)
    )
    assert close.ber == pytest.approx(wanted[0], rel=0.048) and again.num_decoded < 10_000


def test_a_block_is_the_last_axis_and_a_score_replaces_the_power():
    rng = np.random.default_rng(1)

    def link(channel, _):
        wrong = np.zeros([len(channel[1]), 2, 5])
        wrong[:, 0, 0] = channel[1] > 3.5
        return 0 * wrong, wrong

    def run():
        draw = lambda size: (np.ones(size), rng.normal(size=size))  # noqa: E731
        options = {"score": lambda channel: -channel[1], "relative_error": 0.012}
        return measure.error_rates(link, draw, [0], **options, **QUIET)

    result = run()
    assert result.bler == pytest.approx(special.ndtr(-3.5) / 2, rel=0.048)
    assert (
        result.ber == pytest.approx(result.bler / 5)
        and result.num_decoded < 0.01 * result.num_drawn
    )
    rng = np.random.default_rng(1)
    assert str(run()) == str(result) and f"{result.bler[0]:.3e}" in str(result)


@pytest.mark.parametrize(
    ("chance", "wanted", "cause"),
    [
        (lambda u, _: 0.75e-5 * u**-0.25 + 0.01 * (u < 1e-4), 1.1e-5, "not come from the weakest"),
        (lambda u, _: u > 1 - 1e-8, 1e-8, "no errors, .* or the score misses its cause"),
    ],
)
def test_errors_that_are_not_found_give_a_wide_interval_and_a_warning(
    chance, wanted, cause, monkeypatch
):
    rng, ticks = np.random.default_rng(1), iter(range(10**6))
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks))
    with pytest.warns(UserWarning, match=f"max_seconds ran out .* At 3 dB .*{cause}"):
        result = measure.error_rates(failing(chance, rng), rng.random, 3, max_seconds=150, **QUIET)
    assert result.bler_interval[0, 0] < wanted < result.bler_interval[0, 1] < 1e-3
    assert "unfinished" in str(result) and result.plot().axes[0].has_data()


def test_a_link_that_always_fails_has_the_rate_1():
    result = measure.error_rates(lambda h, _: (h < 0, h > 0), np.ones, -20, **QUIET)
    assert result.bler == 1 == result.bler_interval[0, 1] and result.finished.all()


def test_ctrl_c_keeps_what_is_done_and_memory_does_not_grow(capsys):
    rng, peaks = np.random.default_rng(1), []

    def draw(size):
        peaks.append(tracemalloc.get_traced_memory()[0])
        if len(peaks) == 20:
            raise KeyboardInterrupt
        return rng.random(size)

    tracemalloc.start()
    with pytest.warns(UserWarning, match="interrupted .* At 90 dB"):
        result = measure.error_rates(failing(lambda u, x: u < x, rng), draw, [20, 90])
    tracemalloc.stop()
    assert result.finished.tolist() == [True, False] and max(peaks[12:]) < 1.05 * max(peaks[:12])
    assert result.bler_interval[0, 0] < 0.01 < result.bler_interval[0, 1]
    assert "Error rates" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"link": 3}, "link must be a function; got 3"),
        ({"ebno_db": []}, r"ebno_db must be one or more numbers; got shape \[0\]"),
        ({"ebno_db": np.nan}, "ebno_db must be a finite number"),
        ({"relative_error": 10}, "relative_error must be .* <= 1; got 10"),
        ({"batch_size": 0}, "batch_size must be"),
        ({"draw": lambda size: np.ones(3)}, r"draw\(256\) must give .* shapes \[\[3\]\]"),
        ({"draw": lambda size: np.full(size, np.nan)}, "not NaN"),
        ({"score": lambda h: 1.0}, r"in shape \[256\]; got float64 of shape \[\]"),
        ({"link": lambda h, _: h}, r"link must give \(b, b_hat\)"),
        ({"link": lambda h, _: (h, h / 2)}, "hard decisions, such as 0 and 1; got 0.5"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"link": lambda h, _: (h, 0 * h), "draw": np.ones, "ebno_db": 0, **QUIET}
    with pytest.raises((TypeError, ValueError), match=message):
        measure.error_rates(**arguments | change)
