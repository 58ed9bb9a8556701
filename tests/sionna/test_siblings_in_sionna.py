"""κ-μ, α-μ and shadowing in Sionna's models and the commands, and in Keras."""

import json

import fading_checks as checks
import keras
import numpy as np
import pytest
import tensorflow as tf
from reference_families import AlphaMu, KappaMu
from scipy import constants, stats
from sionna.phy import channel, config, mapping, mimo, ofdm
from sionna.phy.channel.tr38901 import TDL

from etamu_tf import families, layers
from etamu_tf.cli import main
from etamu_tf.sionna import (
    EtaMuChannel,
    EtaMuFlatFadingChannel,
    EtaMuTDL,
    load_results,
    simulate_link,
)

pytestmark = pytest.mark.links
CARRIER, SPEED = 3.5e9, 30.0
DOPPLER = SPEED * CARRIER / constants.speed_of_light


@pytest.fixture(autouse=True)
def seeded():
    config.seed = 1


def tdl_d_and_ours(mu=1.0, antennas=1):
    """TDL-D, and the same profile with a dominant component on its first path."""
    tdl = TDL("D", 100e-9, CARRIER, min_speed=SPEED, num_rx_ant=antennas)
    # A weaker line of sight than the standard's, so that the link fades.
    tdl._los_power = tdl._los_power * 0.1
    powers = np.real(tdl.mean_powers)
    kappa = np.zeros(len(powers))
    kappa[0] = np.real(tdl.k_factor).item()
    family = families.kappa_mu(
        kappa, mu, powers.sum(), dominant_doppler=DOPPLER * np.cos(np.pi / 4)
    )
    paths = {"delays": tdl.delays.numpy(), "powers": powers}
    return tdl, EtaMuChannel(family=family, max_doppler=DOPPLER, num_rx_ant=antennas, **paths)


def test_rice_is_the_first_tap_of_tdl_d():
    theirs, ours = (
        x(20_000, 4, 4e3)[0][:, 0, :, 0, 0, 0].numpy() for x in tdl_d_and_ours(antennas=2)
    )
    assert stats.ks_2samp(abs(theirs[:, 0, 0]), abs(ours[:, 0, 0])).pvalue > 1e-4
    power = np.mean(abs(theirs) ** 2)
    for part in np.real, np.imag:
        # Over time, and between the two antennas.
        found = [part(h * h[:, :1, :1].conj()) / power for h in (ours, theirs)]
        checks.assert_close_mean(found[0] - found[1], 0.0)


def estimated_ber(model, batches):
    """By example, for 16-QAM with Sionna's least-squares estimator."""
    grid = ofdm.ResourceGrid(
        14, 12, 30e3, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[2, 11]
    )
    equalise = ofdm.LMMSEEqualizer(grid, mimo.StreamManagement([[1]], 1))
    to_grid, link = ofdm.ResourceGridMapper(grid), channel.OFDMChannel(model, grid)
    estimate, no = ofdm.LSChannelEstimator(grid, "lin"), 0.01
    mapper, demapper = mapping.Mapper("qam", 4), mapping.Demapper("app", "qam", 4, hard_out=True)

    @tf.function
    def errors():
        bits = mapping.BinarySource()([2000, 1, 1, 4 * grid.num_data_symbols])
        y = link(to_grid(mapper(bits)), no)
        received = demapper(*equalise(y, *estimate(y, no), no))
        return tf.reduce_mean(tf.abs(received - bits), [1, 2, 3])

    return np.concatenate([errors() for _ in range(batches)])


def test_a_receiver_that_estimates_the_channel_has_the_ber_of_tdl_d():
    """Just above μ = 1, the gain takes the uniform phase of κ-μ."""
    tdl, rice = tdl_d_and_ours()
    theirs = estimated_ber(tdl, 12)
    for model in rice, tdl_d_and_ours(mu=1.001)[1]:
        checks.assert_same_mean(estimated_ber(model, 12), theirs)


@pytest.mark.parametrize("correlated", [False, True])
def test_a_link_shares_its_shadowing_and_each_path_has_its_own_dominant_component(correlated):
    steering = np.array([0.0, 1.0]).reshape(2, 1, 1, 1)
    family = families.shadowed(families.rice(1e8, m=[1e4, 2.0], dominant_phase=steering), 6.0)
    matrix = {"rx_corr_mat": [[1, 0.5], [0.5, 1]]} if correlated else {}
    model = EtaMuChannel(
        family=family, num_rx=2, num_rx_ant=2, num_tx_ant=3, delays=[0, 1e-6], **matrix
    )
    h = model(20_000, 1)[0].numpy()[:, :, :, 0, :, :, 0]  # [batch, rx, antenna, tx antenna, path]
    np.testing.assert_allclose(
        np.median(abs(h[:, :, 1, 2] / h[:, :, 0, 0] - np.exp(1j))), 0, atol=1e-3
    )
    first, second = h[:, 0, 0, 0].T
    # The first path's dominant component is all but steady, so it shows the lognormal factor.
    assert stats.kstest(abs(second / first), stats.nakagami(2).cdf).pvalue > 1e-4
    g = (20 * np.log10(abs(h[:, :, 0, 0, 0]) * np.sqrt(2)) + 36 * np.log(10) / 20) / 6
    checks.assert_close_mean(g * g[:, :1], [1, 0])
    checks.assert_close_mean(np.cos(np.angle(second / first)), 0.0)


def test_each_tap_has_its_own_values():
    family = families.alpha_mu([1.5, 3.0] + [2.0] * 10, [2.0, 0.8] + [1.0] * 10)
    model = EtaMuTDL("A30", 30e-9, CARRIER, family=family)
    r = abs(model(20_000, 1, 1e4)[0].numpy().reshape(20_000, -1)) / np.sqrt(
        np.real(model.mean_powers)
    )
    for tap, case in enumerate([AlphaMu(1.5, 2.0), AlphaMu(3.0, 0.8)]):
        assert stats.kstest(r[:, tap], case.cdf).pvalue > 1e-4
    with pytest.raises(ValueError, match="profiles D and E.* dominant_doppler="):
        EtaMuTDL("D", 1e-7, CARRIER, family=families.shadowed(families.rayleigh(), 3.0))


@pytest.mark.oldest
def test_a_continuous_model_goes_on_after_it_takes_another_family():
    family = families.shadowed_rice("average", correlation_time=0.1, dominant_doppler=50.0)
    model = EtaMuChannel(0.5, 1.0, max_doppler=100.0, num_rx_ant=2, continuous=True)
    model(3, 7, 1e4)
    model.family = family
    draw, found = tf.function(lambda: model(3, 7, 1e4)[0], jit_compile=True), []
    for calls in [draw, draw], [lambda: model(3, 14, 1e4)[0]]:
        config.seed = 2
        model.reset(3)
        found.append(np.concatenate([call() for call in calls], -1))
    np.testing.assert_allclose(*found, atol=1e-4)


@pytest.mark.oldest
def test_a_layer_trains_k_under_xla_and_keeps_its_family_when_saved(tmp_path):
    family = families.shadowed(families.rice(0.5, m=5.0), 1.0, 0.1)
    options = {"sampling_frequency": 1e4, "num_branches": 2, "seed": 1}
    layer = layers.EtaMuFading(
        family=family, trainable_parameters=["k", "dominant_phase"], **options
    )
    x = keras.Input([1], dtype="complex64")
    model = keras.Model(x, keras.layers.Lambda(tf.abs, (2, 1))(layer(x)[1]))
    model.compile(keras.optimizers.Adam(0.2), "mse", jit_compile=True)
    model.fit(np.ones([2000, 1], np.complex64), np.ones([2000, 2, 1]), batch_size=200, verbose=0)
    assert float(layer.k) > 2
    keras.Model(x, layer(x)).save(tmp_path / "layer.keras")
    loaded = keras.saving.load_model(tmp_path / "layer.keras").layers[-1]
    assert (float(loaded.k), loaded.m, loaded.shadowing_time) == (float(layer.k), 5.0, 0.1)
    h, state = loaded.advance(start := loaded.initial_state(3), 2)
    tf.nest.assert_same_structure(start, state)
    assert h.shape == (3, 2, 2)


@pytest.mark.parametrize(
    "flags",
    [
        "--family kappa-mu --kappa 2 --mu 0.7 --branches 2",
        "--family shadowed-rice --shadowing average --branches 2",
        "--family alpha-mu --alpha 1.5 2.5 --mu 1.2 --combiner egc",
        pytest.param("--family weibull --alpha 2.5 --sigma-db 4", marks=pytest.mark.promise),
    ],
)
def test_the_link_agrees_with_its_theory(flags, tmp_path):
    sizes = "--ebno-db 0 --levels-db -5 0 2 --time-steps 100 --batch-size 8000 --batches 12 --quiet"
    assert main(["link", *flags.split(), *sizes.split(), "--out", str(tmp_path)]) == 0
    result = load_results(tmp_path)
    for name in "ber", "lcr", "afd":
        found, low, high, theory = (
            getattr(result, name + x) for x in ("", "_low", "_high", "_theory")
        )
        # Four standard errors, of which the 95% interval spans 3.92.
        assert np.all(abs(found - theory) < 1.02 * (high - low)), name
        assert np.all(1.02 * (high - low) < 0.05 * theory), name


def test_a_link_has_no_theory_for_branches_that_share_shadowing_under_selection():
    family, small = families.rice(3.0, m=2.0), {"num_batches": 1, "num_time_steps": 8}
    result = simulate_link(family=family, num_branches=2, combiner="selection", **small)
    assert np.isnan([*result.ber_theory, *result.lcr_theory]).all() and 1 < result.rms < 1.414


def test_an_export_has_its_family(tmp_path):
    flags = "--family kappa-mu --kappa 2 --mu 1.5 --m 3 --traces 20000 --time-steps 2 --quiet"
    assert main(["generate", *flags.split(), "--out", str(tmp_path / "h.npy")]) == 0
    r = abs(np.load(tmp_path / "h.npy")[:, 1])
    assert stats.kstest(r, KappaMu(2.0, 1.5, 3.0).cdf).pvalue > 1e-4
    stored = json.loads((tmp_path / "h.npy.json").read_text())["settings"]["family"]
    assert stored.items() >= {"name": "kappa_mu", "kappa": 2.0, "mu": 1.5, "m": 3.0}.items()


def test_one_step_needs_no_sampling_frequency():
    family = families.rice(3.0, m=2.0, correlation_time=0.1, dominant_doppler=50.0)
    flat = EtaMuFlatFadingChannel(1, 1, family=family).generate(40_000)
    for h in flat, EtaMuChannel(family=family, max_doppler=100.0)(40_000, 1)[0]:
        checks.assert_distribution(h, KappaMu(3.0, 1.0, 2.0))


def test_a_continuous_model_follows_a_variable_dominant_phase_in_a_graph():
    phase = tf.Variable(0.0)
    family = families.kappa_mu(1e6, 1.3, dominant_phase=phase)
    model = EtaMuChannel(family=family, max_doppler=100.0, num_rx_ant=2, continuous=True)
    draw = tf.function(lambda: model(3, 2, 1e4)[0])
    before = draw()
    phase.assign(1.0)
    np.testing.assert_allclose(draw() / before, np.exp(1j), atol=0.01)
