"""The gains of κ-μ, α-μ and shadowing, against SciPy."""

import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf
from reference_families import AlphaMu, KappaMu, Shadowed, mean
from scipy import special, stats

from etamu_tf import analytic, families
from etamu_tf.fading import advance, generate, initial_state

pytestmark = pytest.mark.statistics
LEVELS = 10 ** (np.array([-12, -4, 0, 3]) / 20)
# One of each way to build κ-μ, side by side in one program.
KAPPA_MU = [KappaMu(2.0, 0.3), KappaMu(2.0, 0.7), KappaMu(1.0, 1.0), KappaMu(0.5, 1.3)]
BY_COLUMN = families.kappa_mu(*np.transpose([[x.family.kappa, x.mu] for x in KAPPA_MU]))


def moving(step):
    return {"max_doppler": step, "sampling_frequency": 1.0}


def assert_crossings(h, case, step):
    rate, share = checks.crossings(h, LEVELS, step)
    # The allowance is for fades that fall between two samples.
    checks.assert_mean(rate, case.lcr(LEVELS), allowance=0.01)
    checks.assert_mean(share, case.cdf(LEVELS))


@pytest.mark.parametrize(
    ("rows", "steps"), [(100_000, 50), (10_000, 1000)], ids=["slots", "long rows"]
)
def test_kappa_mu_crosses_as_theory_says(rows, steps):
    h = generate(1, [rows, 4], steps, family=BY_COLUMN, **moving(0.01))
    for column, case in enumerate(KAPPA_MU):
        assert_crossings(h[:, column], case, 0.01)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(KappaMu(3.0, 1.0, 1.5), marks=pytest.mark.promise, id="shadowed Rice"),
        pytest.param(AlphaMu(1.3, 1.7), marks=pytest.mark.promise, id="alpha-mu"),
        pytest.param(AlphaMu(3.1, 0.6), id="alpha-mu below 1"),
        pytest.param(Shadowed(KappaMu(1.0, 2.0), 6.0), id="held shadowing"),
        pytest.param(Shadowed(AlphaMu(2.5, 2.0), 6.0, 0.5), id="fast shadowing"),
    ],
)
def test_the_other_families_have_their_distribution_and_crossings(case):
    h = generate(2, [150_000], 50, family=case.family, max_doppler=1.0, sampling_frequency=100.0)
    checks.assert_distribution(h[:, -1], case)
    assert_crossings(h, case, 0.01)


def test_the_tail_of_kappa_mu_reaches_one_in_a_million():
    levels = analytic.quantile([[1e-6], [1e-5], [1e-4]], family=BY_COLUMN).numpy()

    @tf.function
    def below(seed):
        r = tf.abs(generate(seed, [2**20, 4], 1, family=BY_COLUMN))
        return tf.reduce_sum(tf.cast(r < levels.T.astype(np.float32), tf.int32), 0)

    counts = sum(below(tf.constant(seed)) for seed in range(24)).numpy()
    wanted = (
        24 * 2**20 * np.array([case.cdf(x) for case, x in zip(KAPPA_MU, levels.T, strict=True)])
    )
    assert np.all(np.abs(counts - wanted) < 4 * np.sqrt(wanted))


@pytest.mark.promise
def test_rice_is_a_tone_plus_the_gaussian_process_with_its_matrix():
    steering, matrix = np.array([0.4, 2.0]), np.array([[1, 0.8j], [-0.8j, 1]])
    family = families.rice(3.0, 2.0, dominant_doppler=0.02, dominant_phase=steering)
    options = {"correlation": matrix, **moving(0.03)}
    tone = np.sqrt(1.5) * np.exp(1j * (steering[:, None] + 2 * np.pi * 0.02 * np.arange(14)))
    scattered = generate(3, [30_000, 2], 14, family=family, **options).numpy() - tone
    np.testing.assert_allclose(
        scattered, generate(3, [30_000, 2], 14, 1.0, 0.5, 0.5, **options), atol=1e-5
    )
    checks.assert_close_mean((scattered[:, 0, 0] * scattered[:, 1, 0].conj()).imag / 0.5, 0.8)


def test_a_moving_line_of_sight_crosses_as_theory_says():
    family = families.rice(2.0, dominant_doppler=0.007)
    rate, _ = checks.crossings(
        generate(4, [100_000], 50, family=family, **moving(0.01)), LEVELS, 0.01
    )
    checks.assert_mean(
        rate, analytic.lcr(LEVELS, family=family.replace(dominant_doppler=0.7)), 0.01
    )


def test_the_uniform_phase_keeps_the_envelope_and_is_circular_and_smooth():
    model, uniform = (
        generate(5, [30_000, 4], 14, family=BY_COLUMN, phase=phase, **moving(0.01)).numpy()
        for phase in ("model", "uniform")
    )
    np.testing.assert_allclose(abs(uniform), abs(model), rtol=1e-5)
    for phases in np.angle(uniform[..., -1]).T:
        assert stats.kstest(phases, stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-4
    # No gain moves faster than its clusters do, whose mean-square derivative is that of Rice.
    slope = (
        np.mean(abs(np.diff(uniform)) ** 2, (0, 2)) * (1 + BY_COLUMN.kappa) / (2 * np.pi**2 * 1e-4)
    )
    assert np.all(slope[2:] < 1.02) and slope[2] > 0.98


def test_a_stream_is_one_realisation_however_it_is_cut():
    family = families.kappa_mu(2.0, 2.0, m=1.5, correlation_time=300.0, dominant_doppler=0.004)
    family = families.shadowed(family, 4.0, 200.0)
    options = {"family": family, "phase": "uniform", "correlation": np.eye(2), **moving(0.01)}
    whole, _ = advance(initial_state(6, [50, 2]), 60, **options)
    step = tf.function(lambda state: advance(state, 15, **options))
    state, parts = initial_state(6, [50, 2], family=family), []
    for _ in range(4):
        h, state = step(state)
        parts.append(h)
    np.testing.assert_allclose(tf.concat(parts, -1), whole, atol=2e-4)
    with pytest.raises(ValueError, match="stream of the same family"):
        advance(state, 15, 1.0, 1.0)


def test_a_stream_crosses_as_theory_says():
    case = KappaMu(1.5, 1.3, 2.0)
    family = case.family.replace(correlation_time=4000.0)
    step = tf.function(lambda state: advance(state, 20, family=family, **moving(0.01)))
    state, parts = initial_state(7, [12_000], family=family), []
    for _ in range(40):
        h, state = step(state)
        parts.append(h)
    assert_crossings(tf.concat(parts, -1), case, 0.01)


def test_antennas_share_the_shadowing_which_has_its_correlation_time():
    """With all the power in the dominant component, the envelope is the shadowing."""
    options = {"correlation": np.eye(2), **moving(0.0)}
    family = families.shadowed(families.rice(1e8), 6.0, 10.0)
    level_db = 20 * np.log10(abs(generate(8, [30_000, 2], 11, family=family, **options)))
    np.testing.assert_allclose(level_db[:, 0], level_db[:, 1], atol=0.01)
    g = (level_db[:, 0] + 36 * np.log(10) / 20) / 6
    checks.assert_close_mean(g[:, :1] * g[:, [0, 5, 10]], np.exp(-np.array([0, 0.25, 1])))
    family = families.rice(1e8, m=2.0, correlation_time=10.0)
    power = abs(generate(8, [100_000, 2], 11, family=family, **options).numpy()) ** 2
    np.testing.assert_allclose(power[:, 0], power[:, 1], atol=0.01)
    checks.assert_close_mean(2 * (power[:, 0, 0] - 1) * (power[:, 0, 5] - 1), np.exp(-0.5))


def test_correlated_kappa_mu_antennas_are_exact_at_a_whole_mu():
    """MRC sees noncentral gamma variables along the eigenvectors of the matrix."""
    matrix, kappa, s = np.array([[1, 0.7], [0.7, 1]]), 1.0, np.array([0.5, 2.0])
    h = generate(
        9,
        [200_000, 2],
        1,
        family=families.kappa_mu(kappa, 2.0),
        correlation=matrix,
        mixing="clusters",
    )
    wide, narrow = 1 + s * 1.7 / 4, 1 + s * 0.3 / 4
    wanted = np.exp(-s / wide) / (wide * narrow) ** 2
    checks.assert_mean(np.exp(-s * np.sum(abs(h.numpy()) ** 2, 1)), wanted)


def sample_gradients(build, values, loss, rows, steps=1, **options):
    """The gradient of the mean loss by rows, as [row, parameter]."""
    point = tf.constant(np.tile(values, (rows, 1)))

    @tf.function
    def taped(point):
        with tf.GradientTape() as tape:
            tape.watch(point)
            family = build(*tf.unstack(point, axis=1))
            total = tf.reduce_sum(loss(generate(10, [len(point)], steps, family=family, **options)))
        return tape.gradient(total, point)

    return taped(point).numpy()


def assert_gradients(found, reference, values):
    """Of E[exp(−3R²)], against SciPy's forward differences."""
    steps = 1e-5 * np.eye(len(values))
    at = [mean(reference(*(values + x)), lambda r: np.exp(-3 * r * r), -60, 4) for x in (0, *steps)]
    wanted = (np.array(at[1:]) - at[0]) / 1e-5
    # At κ = 0 the slope in κ is 0, and it is compared on the scale of the others.
    scale = np.where(abs(wanted) < 1e-4, 0.1, wanted)
    # The allowance is for the error of the differences.
    checks.assert_mean(1 + (found - wanted) / scale, 1.0, allowance=1e-4)


def outage_like(h):
    return tf.exp(-3 * tf.abs(h) ** 2)


def test_gradients_of_kappa_mu_in_every_range_of_mu():
    cases = np.array([[2.0, 0.3], [2.0, 0.5], [2.0, 0.7], [2.0, 1.0], [1.0, 1.4], [0.0, 1.4]])
    found = sample_gradients(families.kappa_mu, cases, outage_like, 200_000)
    for index, values in enumerate(cases):
        assert_gradients(found[index :: len(cases)], KappaMu, values)


def test_gradients_in_m_alpha_and_sigma():
    values = np.array([6.0, 1.5])
    found = sample_gradients(lambda k, m: families.rice(k, m=m), values, outage_like, 400_000)
    assert_gradients(found, lambda k, m: KappaMu(k, 1.0, m), values)
    values = np.array([2.5, 1.2, 6.0])
    found = sample_gradients(
        lambda alpha, mu, sigma: families.shadowed(families.alpha_mu(alpha, mu), sigma),
        values,
        outage_like,
        400_000,
    )
    assert_gradients(found, lambda alpha, mu, sigma: Shadowed(AlphaMu(alpha, mu), sigma), values)


def test_gradients_in_the_times_and_the_phases_are_those_of_the_path():
    def build(time, shift, phase, other_time):
        rice = families.rice(
            3.0, m=1.0, correlation_time=time, dominant_doppler=shift, dominant_phase=phase
        )
        return families.shadowed(rice, 6.0, other_time)

    @tf.function
    def taped(point):
        with tf.GradientTape() as tape:
            tape.watch(point)
            h = generate(
                11, [20], 6, family=build(*tf.unstack(point)), dtype=tf.complex128, **moving(0.01)
            )
            loss = tf.reduce_sum(tf.math.real(h))
        return loss, tape.gradient(loss, point)

    point = np.array([50.0, 0.01, 0.3, 40.0])
    ends = [[taped(tf.constant(point + s * x))[0] for s in (1, -1)] for x in 1e-4 * np.diag(point)]
    wanted = -np.diff(ends)[:, 0] / (2e-4 * point)
    np.testing.assert_allclose(taped(tf.constant(point))[1], wanted, rtol=1e-3)


def test_alpha_2_is_nakagami_and_weibull_is_scipys():
    found = generate(12, [20_000], 1, family=families.alpha_mu(2.0, 0.4, 3.0))
    np.testing.assert_allclose(
        found, generate(12, [20_000], 1, family=families.nakagami(0.4, 3.0)), rtol=1e-5
    )
    r = abs(generate(12, [20_000], 1, family=families.weibull(0.8, special.gamma(3.5)))[:, 0])
    assert stats.kstest(r, stats.weibull_min(0.8).cdf).pvalue > 1e-4


@pytest.mark.promise
@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        (
            families.kappa_mu(1, 0.7, dominant_doppler=1),
            moving(0.1),
            "dominant_doppler other than 0",
        ),
        (
            families.kappa_mu(1, 0.7),
            {"correlation": [[1, 0.5], [0.5, 1]], "mixing": "clusters"},
            "only for mu >= 1",
        ),
        (
            families.weibull(3),
            {"correlation": [[1, 0.5], [0.5, 1]], "mixing": "gains"},
            "mixing must be 'clusters'",
        ),
        (families.rice(1, m=[1, 2]), {"correlation": np.eye(2)}, "m must be the same for all"),
        (
            families.rice(1, dominant_doppler=1),
            {},
            "sampling_frequency must be .* dominant_doppler",
        ),
        (families.rice(1, m=1e6), {}, "m must be a number > 0 and <= 10000"),
    ],
)
def test_refusals(family, options, message):
    with pytest.raises(ValueError, match=message):
        generate(1, [3, 2], 2, family=family, **options)


def test_kappa_mu_at_one_half_has_the_gains_of_a_number_for_a_tensor_too():
    number, tensor = (
        generate(1, [2000], 1024, family=families.kappa_mu(2.0, mu), **moving(0.1))
        for mu in (0.5, tf.constant(0.5))
    )
    np.testing.assert_allclose(tensor, number, atol=1e-5)
    deviation = np.mean(abs(tensor) ** 2, 1).std()
    assert deviation == pytest.approx(0.067, rel=checks.SIGMAS / np.sqrt(2 * 2000))


@pytest.mark.parametrize("steps", [1, 2])
def test_one_step_needs_no_sampling_frequency(steps):
    family = families.rice(3.0, m=2.0, correlation_time=1e-9, dominant_doppler=50.0)
    options = {"family": families.shadowed(family, 4.0, 0.1), "max_doppler": 100.0}
    if steps == 1:
        wanted = generate(1, [4], 1, **options, sampling_frequency=1e4)
        np.testing.assert_array_equal(generate(1, [4], 1, **options), wanted)
    else:
        with pytest.raises(ValueError, match="correlation_time × sampling_frequency .* got 1e-05"):
            generate(1, [4], 2, **options, sampling_frequency=1e4)
