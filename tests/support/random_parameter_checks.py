"""Checks of parameters that are distributions, for both Sionnas.

A test class extends `RandomChecks`, and gives it the distributions and the compiler of its library.
"""

import copy

import fading_checks as checks
import numpy as np
import pytest
from scipy import constants, special, stats
from sionna.phy import config
from sionna.phy.channel import GenerateOFDMChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.ofdm import ResourceGrid, tdl_freq_cov_mat, tdl_time_cov_mat

from etamu_tf import fading, families
from etamu_tf.sionna import (
    EtaMuChannel,
    EtaMuGenerateFlatFadingChannel,
    EtaMuGenerateOFDMChannel,
    EtaMuTDL,
    covariance_matrices,
)

GRID = ResourceGrid(4, 7, 3e5)


def seeded(function, *arguments):
    config.seed = 1
    return function(*arguments)


def assert_uniform(values, low, high):
    assert stats.kstest(np.ravel(values), stats.uniform(low, high - low).cdf).pvalue > 1e-4


class RandomChecks:
    def tdl(self, **options):
        random = {"eta": self.uniform(0.1, 1.0), "mu": self.uniform(0.5, 3.0)}
        return EtaMuTDL("A", self.uniform(3e-8, 3e-7), 3.5e9, max_speed=30.0, **random | options)

    def test_each_example_has_its_own_values_for_all_its_antennas(self):
        family = families.nakagami(self.uniform(1.0, 5.0), self.uniform(1.0, 3.0))
        generate = EtaMuGenerateFlatFadingChannel(1, 1000, family=family)
        power = abs(np.concatenate([seeded(generate, 2000), generate(2000)])[..., 0]) ** 2
        omega, m = power.mean(1), power.mean(1) ** 2 / power.var(1)
        # E[m], E[m²], E[Ω] and E[Ω²]. The estimates from 1,000 antennas are biased by up to 1%.
        checks.assert_mean(np.transpose([m, omega, omega**2]), [3, 2, 13 / 3], allowance=0.01)
        assert m.std() == pytest.approx(4 / 12**0.5, rel=0.04)
        pairs = [(m, omega), (m[:2000], m[2000:])]
        assert all(abs(np.corrcoef(*x)[0, 1]) < 4 / len(x[0]) ** 0.5 for x in pairs)

    def test_each_example_has_its_own_delay_spread(self):
        model = self.tdl(eta=1.0, mu=0.5)
        delays = np.asarray(seeded(model, 20_000, 1, 1e3)[1])
        spreads = delays / np.asarray(EtaMuTDL("A", 1.0, 1.0).delays).clip(1e-9)
        np.testing.assert_allclose(spreads[..., 1], spreads[..., -1], 1e-6)
        assert_uniform(spreads[..., -1], 3e-8, 3e-7)
        with pytest.raises(ValueError, match="delay_spread is a distribution"):
            _ = model.delays
        model.delay_spread = 1e-7
        assert np.ptp(np.asarray(model(2, 1, 1e3)[1])[..., -1]) == 0

    @pytest.mark.parametrize("given", ["max_doppler", "min_speed", "TDL's max_doppler"])
    def test_the_autocorrelation_is_the_mean_over_the_dopplers(self, given):
        doppler = self.uniform(100.0, 500.0)
        if given == "max_doppler":
            model = EtaMuChannel(1.0, 0.5, max_doppler=doppler, delays=np.zeros(23))
        elif given == "min_speed":
            model = EtaMuTDL("A", 0.0, constants.c, min_speed=doppler)
        else:
            model = EtaMuTDL("A", 0.0, 3.5e9, max_speed=1.0)
            model.max_doppler = doppler
            assert 100 <= model.max_doppler.sample() <= 500
        h = np.asarray(seeded(model, 20_000, 2, 1e3)[0]).reshape(-1, 23, 2)
        wanted = special.j0(2 * np.pi * np.linspace(0.1, 0.5, 1001)).mean()
        checks.assert_close_mean((h[..., 0] * h[..., 1].conj()).real.sum(1), wanted)

    def test_subcarriers_have_the_mixture_of_the_distributions(self):
        model = self.tdl(eta=1.0)
        h = np.asarray(seeded(EtaMuGenerateOFDMChannel(model, GRID), 20_000))

        class Mixture:
            def cdf(r):
                m = 1 + 5 * (np.arange(500)[:, None] + 0.5) / 500
                return special.gammainc(m, m * r**2).mean(0)

        checks.assert_distribution(h[..., -1, -1], Mixture)

    def test_per_tap_takes_the_delays_that_were_drawn(self):
        model = self.tdl(eta=1.0, mu=0.5)
        ours = seeded(EtaMuGenerateOFDMChannel(model, GRID, per="tap"), 3)
        np.testing.assert_allclose(ours, seeded(GenerateOFDMChannel(model, GRID), 3), atol=2e-5)

    @pytest.mark.parametrize("per", ["subcarrier", "tap"])
    def test_a_continuous_model_keeps_its_values_until_its_reset(self, per):
        model = self.tdl(continuous=True, overlap=0, omega=self.gamma(2.0, 2.0))
        short, long = (
            EtaMuGenerateOFDMChannel(model, ResourceGrid(n, 7, 3e5), per=per) for n in (4, 8)
        )
        wanted = seeded(long, 3)
        model.reset()
        first = seeded(short, 3)
        copied = copy.deepcopy(short)
        np.testing.assert_allclose(np.concatenate([first, short(3)], -2), wanted, atol=1e-4)
        np.testing.assert_allclose(copied(3), wanted[..., 4:, :], atol=1e-4)
        delays = [np.asarray(model(3, 4, 3e5)[1]) for _ in range(2)]
        model.reset()
        assert np.all(delays[0] == delays[1]) and np.any(
            delays[0] != np.asarray(model(3, 4, 3e5)[1])
        )

    def test_a_new_distribution_starts_a_new_realisation(self):
        model = EtaMuChannel(1.0, 0.5, self.uniform(1.0, 2.0), continuous=True)
        first = np.asarray(model(3, 1)[0])
        np.testing.assert_allclose(model(3, 1)[0], first, 1e-5)
        model.omega = self.uniform(1.0, 2.0)
        assert np.all(abs(np.angle(np.asarray(model(3, 1)[0]) / first)) > 1e-4)

    def test_a_support_may_touch_an_open_end_and_need_not_have_an_upper_one(self):
        options = {
            "eta": self.uniform(0.0, 1.0),
            "mu": self.gamma(4.0, 2.0),
            "omega": self.finite(),
        }
        assert np.isfinite(np.asarray(EtaMuGenerateFlatFadingChannel(1, 1, **options)(99))).all()
        self.tdl().delay_spread = self.lognormal(-16.0, 0.5)

    def test_refusals(self):
        uniform, tdl = self.uniform, self.tdl()
        cases = {
            "mu must be .* Normal .* from -inf to inf": lambda: self.tdl(mu=self.normal(2.0, 0.01)),
            "mu must be .* <= 10000; .* from 1 to 20000": lambda: self.tdl(mu=uniform(1.0, 2e4)),
            "mu must be .* from 0 to": lambda: self.tdl(mu=self.finite()),
            "eta must be .* format 2": lambda: self.tdl(eta=self.gamma(1.0, 1.0), format=2),
            "m must be .* from -1 to 1": lambda: families.nakagami(uniform(-1.0, 1.0)),
            "sigma_db must be": lambda: families.shadowed(families.rayleigh(), uniform(-1.0, 1.0)),
            "delay_spread must be": lambda: setattr(tdl, "delay_spread", uniform(-1e-9, 1e-7)),
            "max_doppler must be": lambda: EtaMuChannel(1.0, 1.0, max_doppler=uniform(-1.0, 1.0)),
            r"scalar distribution; .* \[2\]": lambda: self.tdl(mu=uniform([1.0, 1.0], [2.0, 2.0])),
            "max_speed must be None": lambda: self.tdl(min_speed=uniform(0.0, 1.0)),
        }
        for message, call in cases.items():
            with pytest.raises(ValueError, match=message):
                call()
        cases = {
            "max_speed": lambda: setattr(tdl, "max_speed", uniform(0.0, 1.0)),
            "delays": lambda: EtaMuChannel(1.0, 1.0, delays=uniform(0.0, 1.0)),
            "mu": lambda: fading.generate(1, [2], 1, 1.0, uniform(1.0, 2.0)),
            "max_doppler": lambda: fading.generate(
                1, [2], 2, 1.0, 1.0, 1.0, uniform(1.0, 2.0), 9.0
            ),
            "m": lambda: families.nakagami(uniform(1.0, 2.0)).mu,
        }
        for name, call in cases.items():
            with pytest.raises(TypeError, match=f"^{name} must be .* got a Uniform distribution"):
                call()
        assert tdl.delay_spread.high == np.float32(3e-7) and tdl.max_speed == 30

    def test_the_covariances_of_sionnas_channel_are_sionnas_formulas(self):
        matrix, grid = np.array([[1, 0.6j], [-0.6j, 1]], "complex64"), ResourceGrid(4, 7, 3e5)
        model = TDL("A", 3e-7, 3.5e9, min_speed=2e3, num_rx_ant=2, rx_corr_mat=self.tensor(matrix))
        config.seed = 1
        found = covariance_matrices(
            GenerateOFDMChannel(model, grid), batch_size=2000, num_batches=8
        )
        time = tdl_time_cov_mat("A", 2e3, 3.5e9, grid.ofdm_symbol_duration, 4)
        wanted = time, tdl_freq_cov_mat("A", 3e5, 7, 3e-7), matrix
        for ours, theirs in zip((found.time, found.frequency, found.space), wanted, strict=True):
            assert type(ours) is type(time) and ours.dtype == time.dtype
            np.testing.assert_allclose(ours, theirs, atol=checks.SIGMAS / 16_000**0.5)
