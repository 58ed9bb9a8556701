"""`Family`, and the keyword `family=` of every entry."""

import copy
import dataclasses
import inspect
import json
import pickle
import pkgutil

import keras
import numpy as np
import pytest
import signatures
import tensorflow as tf
from scipy import stats

from etamu_tf import analytic, fading, families, layers, sionna
from etamu_tf.cli import main
from etamu_tf.parameters import from_hoyt

pytestmark = pytest.mark.oldest
NAKAGAMI, AS_ETA_MU = families.nakagami(1.3, 2.0), {"eta": 1.0, "mu": 0.65, "omega": 2.0}
OPS = [getattr(analytic, name) for name in analytic.__all__ if name.islower()]
OPS = [op for op in OPS if "family" in inspect.signature(op).parameters]
OPS.remove(analytic.markov_chain)  # it needs an interval, and has its own test of a family


def test_every_entry_that_takes_eta_and_mu_takes_a_family():
    for name, arguments in signatures.interface().items():
        value, names = (
            pkgutil.resolve_name(name),
            {x.strip("*").split("=")[0] for x in arguments or ()},
        )
        is_record = inspect.isclass(value) and (
            dataclasses.is_dataclass(value) or hasattr(value, "_fields")
        )
        if {"eta", "mu"} <= names and not (
            is_record or ".families." in name or ".parameters." in name
        ):
            assert names & {"family", "parameters"}, name


def test_special_cases_are_scipys_distributions():
    r = np.array([0.01, 0.4, 1.7])
    found = [analytic.cdf(r, family=x) for x in (NAKAGAMI, families.rayleigh(2.0))]
    wanted = stats.nakagami.cdf(r, 1.3, scale=2**0.5), stats.rayleigh.cdf(r)
    np.testing.assert_allclose(found, wanted, rtol=1e-12)


def test_a_family_keeps_its_format():
    same = families.eta_mu(*from_hoyt(q=0.1, format=2), format=2)
    for family in same, families.hoyt(0.1):
        assert float(analytic.cdf(0.1, family=family)) == pytest.approx(0.0447928, abs=1e-7)


def test_a_family_is_a_frozen_value():
    values = np.array([1.0, 2.0])
    family = families.nakagami(values)
    values[0] = 5
    for other in (
        families.nakagami([1, 2]),
        copy.deepcopy(family),
        pickle.loads(pickle.dumps(family)),
    ):
        assert other == family and hash(other) == hash(family)
    assert family != families.nakagami([1, 3]) and list(family.mu) == [0.5, 1]
    with pytest.raises(dataclasses.FrozenInstanceError):
        family.m = 2.0
    with pytest.raises(ValueError, match="read-only"):
        family.m[0] = 2.0


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: families.nakagami(-1), ValueError, "m must be a finite number > 0; got -1"),
        (lambda: families.nakagami(None), TypeError, "m must be real"),
        (lambda: families.eta_mu(2, 1, format=2), ValueError, "-1 < eta < 1 in format 2; got 2"),
        (lambda: families.hoyt([1, 2], [1, 2, 3]), ValueError, r"q \[2\], omega \[3\]"),
        (lambda: NAKAGAMI.replace(mu=1), ValueError, "has the parameters m, omega; got mu"),
        (lambda: analytic.cdf(1, family="nakagami"), TypeError, "must come from etamu_tf.families"),
        (lambda: analytic.cdf(1, NAKAGAMI), TypeError, "by its keyword, family="),
        (lambda: analytic.cdf(1, 0.5), TypeError, "give eta and mu, or family"),
        (lambda: analytic.cdf(1, omega=1.0, family=NAKAGAMI), ValueError, "either family or omega"),
        (lambda: analytic.cdf(1, format=1, family=NAKAGAMI), ValueError, "either family or format"),
        (lambda: fading.generate(1, [2], 1, 0.5, family=NAKAGAMI), ValueError, "family or eta"),
        (lambda: sionna.EtaMuTDL("A", 0, 1, mu=0.5, family=NAKAGAMI), ValueError, "family or mu"),
        (lambda: sionna.simulate_link(omega=1.0, family=NAKAGAMI), ValueError, "family or omega"),
        (lambda: layers.EtaMuFading(1, 1).sample(1, 1, mu=1, family=NAKAGAMI), ValueError, "or mu"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.filterwarnings("ignore:no η-μ envelope")
@pytest.mark.parametrize("op", OPS, ids=lambda op: op.__name__)
def test_every_op_gives_the_same_for_a_family(op):
    names = list(inspect.signature(op).parameters)
    points = [0.4] * names.index("eta")
    found = op(*points, family=NAKAGAMI)
    wanted = op(*points, **{name: x for name, x in AS_ETA_MU.items() if name in names})
    tf.nest.map_structure(np.testing.assert_array_equal, found, wanted)


def test_a_variable_is_followed_and_has_a_gradient():
    m = tf.Variable(1.0, dtype=tf.float64)
    family = families.nakagami(m)
    distribution = analytic.EtaMu(family=family)
    m.assign(2.0)
    for fourth in (
        lambda: analytic.moment(4, family=family),
        lambda: tf.function(lambda x: analytic.moment(4, family=x), jit_compile=True)(family),
        lambda: 1 / (2 * distribution.mu),
    ):
        with tf.GradientTape() as tape:
            value = fourth()
        assert float(tape.gradient(value, m)) == pytest.approx(-1 / 4)  # E[R⁴] = 1 + 1/m


def test_the_generator_gives_the_same_gains_for_a_family():
    moving = {"max_doppler": 0.01, "sampling_frequency": 1.0}
    found = fading.generate(1, [4], 14, family=NAKAGAMI, **moving)
    np.testing.assert_array_equal(found, fading.generate(1, [4], 14, **AS_ETA_MU, **moving))


def test_a_traced_value_outside_its_range_gives_nan():
    power = tf.function(lambda q: abs(fading.generate(1, [2], 1, family=families.hoyt(q))))
    assert np.isnan(power(tf.constant([-0.5, 0.5]))).ravel().tolist() == [True, False]


def test_a_layer_trains_and_saves_the_parameters_of_its_family(tmp_path):
    layer = layers.EtaMuFading(family=NAKAGAMI, trainable_parameters=["m"], seed=1)
    x, m = keras.Input([1], dtype="complex64"), keras.Input([1])
    model = keras.Model([x, m], [layer(x)[1], layer(x, family=families.nakagami(m, 4.0))[1]])
    layer.trainable_variables[0].assign(np.log(2.0))
    model.save(tmp_path / "model.keras")
    loaded = keras.saving.load_model(tmp_path / "model.keras")
    (layer,) = (x for x in loaded.layers if isinstance(x, layers.EtaMuFading))
    assert layer.family.name == "nakagami" and (float(layer.m), float(layer.mu)) == pytest.approx(
        (2, 1)
    )
    own, other = loaded([tf.ones([20_000, 1], tf.complex64), tf.fill([20_000, 1], 3.0)])
    for h, m, omega in (own, 2, 2), (other, 3, 4):
        assert (
            stats.kstest(np.abs(h).ravel(), stats.nakagami(m, scale=omega**0.5).cdf).pvalue > 1e-4
        )


def test_a_sionna_model_takes_another_family_and_has_its_parameters():
    model = sionna.EtaMuTDL("A30", 30e-9, 3e9, eta=0.2, mu=2.0, format=2)
    model.family = NAKAGAMI
    model.m = 3.0
    assert (model.family, model.mu, model.format) == (families.nakagami(3.0, 2.0), 1.5, 1)
    with pytest.raises(ValueError, match="has the parameters m, omega; got mu"):
        model.mu = 1.0
    with pytest.raises(ValueError, match="m must be"):
        model.m = 0.0
    h = model(20_000, 1, 1e4)[0][:, 0, 0, 0, 0, 0, 0]
    scale = np.sqrt(2 * float(model.mean_powers[0]))
    assert stats.kstest(np.abs(h), stats.nakagami(3, scale=scale).cdf).pvalue > 1e-4


def test_a_subclass_keeps_an_attribute_that_is_named_as_a_parameter():
    class Mine(sionna.EtaMuChannel):
        pass

    model = Mine(0.5, 1.0)
    model.q = "queue"
    assert (model.q, model.family) == ("queue", families.eta_mu(0.5, 1.0))


def test_a_link_stores_its_family_and_can_be_repeated_from_its_settings(tmp_path):
    small = ["--batches=1", "--batch-size=4", "--time-steps=16", "--ebno-db=10", "--quiet", "--out"]
    assert main(["link", "--family", "nakagami", "--m", "2", *small, str(tmp_path)]) == 0
    result = sionna.load_results(tmp_path)
    assert result.settings["family"] == {"name": "nakagami", "m": [2.0], "omega": [1.0]}
    assert "Nakagami-m, m = 2, Ω = 1;" in str(result)
    # Proakis's closed form for two Rayleigh branches of half the power.
    p = (1 - np.sqrt(5 / 6)) / 2
    assert result.ber_theory[0] == pytest.approx(p * p * (3 - 2 * p), rel=1e-9)
    assert sionna.simulate_link(**result.settings, out=tmp_path).settings == result.settings


def test_an_export_stores_its_family_and_can_be_repeated_from_its_settings(tmp_path):
    flags = ["generate", "--family", "hoyt", "--q", "0.5", "--time-steps", "50", "--quiet", "--out"]
    assert main([*flags, str(tmp_path / "a.npy")]) == 0
    settings = json.loads((tmp_path / "a.npy.json").read_text())["settings"]
    assert settings["family"] == {"name": "hoyt", "q": 0.5, "omega": 1.0}
    fading.write_gains(tmp_path / "b.npy", **settings)
    fading.write_gains(tmp_path / "c.npy", 0.25, 0.5, num_time_steps=50)
    for other in "b.npy", "c.npy":
        np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), np.load(tmp_path / other))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--family nakagami", "--family nakagami needs --m"),
        (
            "--family nakagami --m 1 --mu 1",
            "takes --m, --omega, --sigma-db, --shadowing-time; got --mu",
        ),
        ("--family rayleigh --format 1", "--shadowing-time; got --format"),
        ("--eta 1 --mu 1 --q 1", "--family eta-mu takes --format, --eta, --mu, --omega"),
        ("--family hoyt --q 0", "q must be a finite number > 0; got 0.0"),
    ],
)
@pytest.mark.parametrize("command", ["link", "generate"])
def test_bad_flags(command, flags, message, capsys, tmp_path):
    assert main([command, *flags.split(), "--out", str(tmp_path / "h.npy")]) == 2
    assert message in capsys.readouterr().err
