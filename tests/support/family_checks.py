"""The checks that every family must pass, at every public entry.

A family gets them all from one line in `CASES`. A test class extends `ChannelChecks`, which runs in
both Sionnas, or `AllChecks`, and gives them the fixture `case`.
"""

import copy
import gc
import inspect
import json
import pickle
import warnings
from typing import Any, NamedTuple

import fading_checks
import keras
import numpy as np
import pytest
import reference_families as reference
import tensorflow as tf
from reference_families import AlphaMu, EtaMu, KappaMu, Shadowed
from scipy import constants, special
from sionna.phy import config
from sionna.phy.ofdm import ResourceGrid

from etamu_tf import analytic, fading, families, layers, sionna
from etamu_tf._family import is_general
from etamu_tf._link.settings import Settings
from etamu_tf.cli import main

ROWS, FEW, DOPPLER, RATE = 20_000, 64, 100.0, 1e4
MOVING = {"max_doppler": DOPPLER, "sampling_frequency": RATE, "phase": "uniform"}


class Case(NamedTuple):
    family: families.Family
    scipy: Any  # the distribution of the envelope at unit power
    omega: float = 2.0

    def shadowed(self):
        family = families.shadowed(self.family, 3.0, 0.05)
        return Case(family, Shadowed(self.scipy, 3.0), self.omega)


CASES = {
    "eta_mu": Case(families.eta_mu(0.5, 0.67, 2.0), EtaMu(0.5, 0.67)),
    "nakagami": Case(families.nakagami(1.6, 2.0), KappaMu(0.0, 1.6)),
    "hoyt": Case(families.hoyt(0.6, 2.0), EtaMu(0.36, 0.5)),
    "rayleigh": Case(families.rayleigh(2.0), KappaMu(0.0, 1.0)),
    "kappa_mu": Case(families.kappa_mu(2.0, 1.8, 2.0), KappaMu(2.0, 1.8)),
    "rice": Case(families.rice(3.0, 2.0), KappaMu(3.0, 1.0)),
    "shadowed_rice": Case(families.shadowed_rice(0.25, 2.5, 1.5), KappaMu(3.0, 1.0, 2.5)),
    "alpha_mu": Case(families.alpha_mu(2.5, 1.3, 2.0), AlphaMu(2.5, 1.3)),
    "weibull": Case(families.weibull(3.0, 2.0), AlphaMu(3.0, 1.0)),
}
ALL_CASES = CASES | {f"shadowed {name}": case.shadowed() for name, case in CASES.items()}
PARAMETERS = ["m", *dict.fromkeys(x for case in ALL_CASES.values() for x in case.family.parameters)]
PARAMETERS += ["correlation_time"]


class Entry(NamedTuple):
    """`build(cls, family)` makes the object, and `draw` takes from it the gains of some rows."""

    cls: type
    build: Any
    draw: Any

    def gains(self, family, rows=FEW):
        return self.drawn(self.build(self.cls, family), rows)

    def drawn(self, model, rows=FEW):
        config.seed = 1
        return np.asarray(self.draw(model, rows)).reshape(rows)


class Stateless:
    """`fading`'s functions as an `Entry`."""

    def __init__(self, family):
        self._options = {"family": family, **MOVING}

    def generate(self, rows):
        return fading.generate(1, [rows], 2, **self._options)[:, -1]

    def advance(self, rows):
        _, state = fading.advance(fading.initial_state(1, [rows]), 2, **self._options)
        return fading.advance(state, 2, **self._options)[0][:, -1]


def _first_tap(model, rows):
    return model(rows, 2, RATE)[0][..., 0, -1] / np.sqrt(np.real(np.asarray(model.mean_powers)[0]))


def _second_call(model, rows):
    model.reset()
    model(rows, 2, RATE)
    return _first_tap(model, rows)


def _last_subcarrier(model, rows):
    return sionna.EtaMuGenerateOFDMChannel(model, ResourceGrid(2, 3, RATE))(rows)[..., -1, -1]


def layer_entries(cls):
    def build(cls, family):
        return cls(family=family, seed=1, **MOVING)

    def streamed(layer, rows):
        return layer.advance(layer.advance(layer.initial_state(rows), 2)[1], 2)[0][..., -1]

    return {
        "layer": Entry(cls, build, lambda layer, rows: layer.sample(rows, 2)[..., -1]),
        "layer's stream": Entry(cls, build, streamed),
    }


FUNCTIONS = {
    "generate": Entry(Stateless, lambda cls, x: cls(x), Stateless.generate),
    "advance": Entry(Stateless, lambda cls, x: cls(x), Stateless.advance),
}
MODELS = {
    "EtaMuChannel": Entry(
        sionna.EtaMuChannel, lambda cls, x: cls(family=x, max_doppler=DOPPLER), _first_tap
    ),
    "continuous": Entry(
        sionna.EtaMuChannel,
        lambda cls, x: cls(family=x, max_doppler=DOPPLER, continuous=True),
        _second_call,
    ),
    "EtaMuTDL": Entry(
        sionna.EtaMuTDL,
        # On a carrier of c hertz, a speed in m/s is its Doppler in Hz.
        lambda cls, x: cls("A30", 30e-9, constants.c, min_speed=DOPPLER, family=x),
        _first_tap,
    ),
    "subcarriers": Entry(
        sionna.EtaMuChannel,
        lambda cls, x: cls(family=x, max_doppler=DOPPLER, delays=[0, 3e-5], powers=[2, 1]),
        _last_subcarrier,
    ),
    "flat": Entry(
        sionna.EtaMuFlatFadingChannel,
        lambda cls, x: cls(1, 1, family=x),
        lambda model, rows: model.generate(rows),
    ),
}


def assert_gains(h, case):
    fading_checks.assert_distribution(np.asarray(h) / np.sqrt(case.omega), case.scipy)


def assert_same_gains(found, wanted):
    """A number and a tensor may take different programs, whose rounding differs."""
    np.testing.assert_allclose(found, wanted, atol=1e-3)


def with_each_value(convert, family):
    return family.replace(**{name: convert(x) for name, x in family.parameters.items()})


def another_value(family, name):
    return 1.1 * (getattr(family, name, None) or 1.5)


class ChannelChecks:
    """A subclass also gives the fixture `entry`, and its library's tensors and distributions."""

    @pytest.fixture(autouse=True)
    def free_models(self):
        """A model is part of a reference cycle, and a stream's state takes tens of megabytes."""
        yield
        gc.collect(1)

    def test_the_gains_have_the_distribution(self, case, entry):
        assert_gains(entry.gains(case.family, ROWS), case)

    def test_a_number_a_tensor_and_a_variable_give_the_same_gains(self, case, entry):
        # A time that is a tensor selects another method. The test of blocks compares those.
        wanted, time = entry.gains(case.family), {"shadowing_time": case.family.shadowing_time}
        tensors = with_each_value(self.tensor, case.family).replace(**time)
        assert_same_gains(entry.gains(tensors), wanted)
        variables = with_each_value(lambda x: self.variable(0.9 * x + 0.01), case.family)
        model = entry.build(entry.cls, variables.replace(**time))
        for name, value in case.family.parameters.items():
            self.assign(variables.parameters[name], value)
        assert_same_gains(entry.drawn(model), wanted)

    def test_every_parameter_may_be_a_distribution(self, case):
        family = with_each_value(lambda x: self.uniform(x, x + 1e-4), case.family)
        assert_gains(MODELS["flat"].gains(family, ROWS), case)

    def test_setting_a_parameter_takes_effect_or_raises(self, case, model_entry):
        entry = model_entry
        for cls in entry.cls, type("Subclass", (entry.cls,), {"__module__": __name__}):
            model, wanted = entry.build(cls, case.family), case.family
            for name in dict.fromkeys([*PARAMETERS, *case.family.parameters]):
                # A subclass may use the name of another family's parameter for its own purpose.
                if cls is not entry.cls and name not in ("eta", "mu") and not hasattr(wanted, name):
                    setattr(model, name, "its own")
                    assert getattr(model, name) == "its own"
                    continue
                try:
                    setattr(model, name, value := another_value(wanted, name))
                except (AttributeError, ValueError) as error:
                    assert name in str(error)
                else:
                    wanted = wanted.replace(**{name: value})
            assert model.family == wanted
        assert_same_gains(entry.drawn(model), entry.gains(wanted))


def block_powers(family):
    """[row, block]: the mean power of 64 blocks in a row, each of 1.6 Doppler periods."""
    h = fading.generate(1, [2000], 1024, family=family, max_doppler=100, sampling_frequency=1e3)
    return np.mean(abs(h.numpy().reshape(2000, 64, 16)) ** 2, -1)


def flags_of(family):
    flags = {"family": family.name, **family.parameters}
    flags |= {"format": 2} if family.format == 2 else {}
    return [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()] + ["--quiet"]


OPS = [getattr(analytic, name) for name in analytic.__all__ if name != "MarkovChain"]
OPS = [op for op in OPS if "family" in inspect.signature(op).parameters]
# Under shadowing these repeat the integrals of the other ops many times, and take 10 s each.
NESTED = {analytic.quantile, analytic.capacity, analytic.combined_power, analytic.combined_afd}
NESTED |= {analytic.combined_ber, analytic.combined_ser}


def skip_shadowed_special_case(case):
    """For the slowest checks. The others show that it reaches its general family, shadowed."""
    if case.family.sigma_db is not None and not is_general(case.family):
        pytest.skip("checked without shadowing, and with it in the general family")


def call_op(op, family):
    if op is analytic.markov_chain:
        return op([0.5], max_doppler=1.0, interval=1e-3, family=family)
    return op(*[0.4] * list(inspect.signature(op).parameters).index("eta"), family=family)


class AllChecks(ChannelChecks):
    """With the entries that TensorFlow and Sionna 1 have."""

    ENTRIES = FUNCTIONS | layer_entries(layers.EtaMuFading) | MODELS
    tensor = staticmethod(lambda x: tf.constant(x, tf.float64))
    variable = staticmethod(lambda x: tf.Variable(x, dtype=tf.float64))
    assign = staticmethod(lambda variable, x: variable.assign(x))

    @staticmethod
    def uniform(low, high):
        from tensorflow_probability import distributions  # Sionna 2's environment does without

        return distributions.Uniform(low, high)

    @pytest.fixture(params=ENTRIES)
    def entry(self, request):
        return self.ENTRIES[request.param]

    @pytest.fixture(params=["layer", *MODELS])
    def model_entry(self, request):
        return self.ENTRIES[request.param]

    def test_a_block_has_the_same_mean_power_for_a_tensor(self, case):
        """Also where a whole number of clusters makes a number take another method."""
        edges = {"mu": [0.5, 1.0], "m": [1.0, 2.0]} if case.family.sigma_db is None else {}
        changes = [{name: x} for name in case.family.parameters for x in edges.get(name, ())]
        for family in (case.family.replace(**change) for change in [{}, *changes]):
            number, tensor = map(block_powers, (family, with_each_value(self.tensor, family)))
            fading_checks.assert_same_mean(tensor.var(1), number.var(1))
            # Over 100 periods the kicked orbit's deviation is up to 15% lower; see validation.md.
            ratio = tensor.mean(1).std() / number.mean(1).std()
            assert abs(ratio - 1) < 0.15 + fading_checks.SIGMAS / np.sqrt(len(number))

    def test_a_copy_of_the_family_and_of_a_model_is_equal(self, case):
        assert pickle.loads(pickle.dumps(case.family)) == case.family
        for entry in MODELS.values():
            assert copy.deepcopy(entry.build(entry.cls, case.family)).family == case.family

    def test_a_saved_layer_loads_equal(self, case, tmp_path):
        entry, x = self.ENTRIES["layer"], keras.Input([2], dtype="complex64")
        keras.Model(x, entry.build(entry.cls, case.family)(x)).save(tmp_path / "model.keras")
        loaded = keras.saving.load_model(tmp_path / "model.keras").layers[-1]
        assert loaded.family == case.family
        np.testing.assert_array_equal(entry.drawn(loaded), entry.gains(case.family))

    def test_a_file_of_gains_has_the_distribution_and_its_settings(self, case, tmp_path):
        sizes = [f"--traces={ROWS}", "--time-steps=1", "--max-doppler=0"]
        for name in "h.npy", "a.npz":
            assert (
                main(["generate", *flags_of(case.family), *sizes, f"--out={tmp_path / name}"]) == 0
            )
        assert_gains(np.load(tmp_path / "h.npy"), case)
        tdl = np.load(tmp_path / "a.npz")
        power = np.real(sionna.EtaMuTDL("A", 0.0, 1.0).mean_powers[0])
        assert_gains(tdl["a"][..., 0, :] / np.sqrt(power), case)

        settings = json.loads((tmp_path / "h.npy.json").read_text())["settings"]
        fading.write_gains(tmp_path / "again.npy", **settings)
        assert (tmp_path / "again.npy").read_bytes() == (tmp_path / "h.npy").read_bytes()
        sionna.write_tdl(tmp_path / "again.npz", **json.loads(tdl["etamu"].item())["settings"])
        np.testing.assert_array_equal(np.load(tmp_path / "again.npz")["a"], tdl["a"])

    def test_a_link_has_the_error_rate_and_its_settings(self, case, tmp_path):
        skip_shadowed_special_case(case)
        sizes = f"--ebno-db=-5 --levels-db=0 --time-steps=2 --batch-size={ROWS} --batches=4"
        sizes += " --max-doppler=0"
        assert main(["link", *flags_of(case.family), *sizes.split(), f"--out={tmp_path}"]) == 0
        result, snr = sionna.load_results(tmp_path), case.omega * 10**-0.5
        wanted = reference.mean(case.scipy, lambda r: special.erfc(r * snr**0.5) / 2, -12, 4)
        assert result.ber_theory == pytest.approx(wanted, rel=1e-6)
        # Four standard errors, of which the 95% interval spans 3.92.
        tolerance = 1.02 * (result.ber_high - result.ber_low)
        assert abs(result.ber - wanted) < tolerance < 0.05 * wanted
        assert ("σ (dB) = 3" in str(result)) == (case.family.sigma_db == 3)
        assert Settings(**result.settings).as_dict() == result.settings

    def test_the_analytic_ops_have_the_distribution(self, case):
        r = np.array([0.01, 0.4, 1.0, 1.8])
        for convert in float, self.tensor, self.variable:
            family, levels = with_each_value(convert, case.family), r * np.sqrt(case.omega)
            np.testing.assert_allclose(analytic.cdf(levels, family=family), case.scipy.cdf(r), 1e-7)

    def test_each_analytic_op_answers_or_is_refused_by_name(self, case):
        skip_shadowed_special_case(case)
        for op in set(OPS) - (set() if case.family.sigma_db is None else NESTED):
            try:
                with warnings.catch_warnings(action="ignore"):
                    found = call_op(op, case.family)
            except ValueError as error:
                assert case.family.name in str(error) or "shadowing" in str(error), op
            else:
                found = found.cdf(1.0) if op is analytic.EtaMu else found
                found = found.transitions if op is analytic.markov_chain else found
                assert np.isfinite(tf.nest.flatten(found)[-1]).all(), op

    def test_each_analytic_op_refuses_a_distribution(self, case):
        for op in OPS:
            with pytest.raises(TypeError, match="got a Uniform distribution"):
                call_op(op, with_each_value(lambda x: self.uniform(x, x + 1e-4), case.family))

    @pytest.mark.parametrize("mixing", ["gains", "clusters"])
    def test_correlated_antennas_keep_the_power_or_are_refused_by_name(self, case, mixing):
        options = {"family": case.family, "correlation": [[1, 0.7], [0.7, 1]], "mixing": mixing}
        try:
            power = abs(fading.generate(1, [ROWS, 2], 1, **options).numpy()[..., 0]) ** 2
        except ValueError as error:
            assert "mixing must be" in str(error) and mixing == "gains"
        else:
            fading_checks.assert_mean(power, case.omega)
            assert np.corrcoef(power.T)[0, 1] > 0.3
