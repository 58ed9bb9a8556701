"""κ-μ, α-μ and lognormal shadowing from SciPy, at unit power. Time is in Doppler periods."""

import numpy as np
from scipy import special, stats

from etamu_tf import families

_G = np.linspace(-9, 9, 1201)


class KappaMu:
    """A Poisson or negative binomial mixture of gamma distributions."""

    def __init__(self, kappa, mu, m=None):
        self.family, self.mu, self.rate = families.kappa_mu(kappa, mu, m=m), mu, mu * (1 + kappa)
        counts = stats.poisson(mu * kappa) if m is None else stats.nbinom(m, m / (m + mu * kappa))
        self.n = np.arange(counts.isf(1e-15) + 150)
        self.weights = counts.pmf(self.n)

    def _mixed(self, function, r):
        return function(self.rate * np.square(r)[..., None], self.mu + self.n) @ self.weights

    def pdf(self, r):
        return 2 * self.rate * r * self._mixed(stats.gamma.pdf, r)

    def cdf(self, r):
        return self._mixed(stats.gamma.cdf, r)

    def slope_variance(self, r):
        return np.pi**2 / self.rate + 0 * r

    def lcr(self, r):
        return self.pdf(r) * np.sqrt(self.slope_variance(r) / (2 * np.pi))


class EtaMu(KappaMu):
    """For η ≤ 1, the envelope is that of κ-μ with a shadowed dominant component. The LCR is not."""

    def __init__(self, eta, mu):
        super().__init__((1 - eta) / (2 * eta), 2 * mu, mu)
        self.family = families.eta_mu(eta, mu)


class AlphaMu(KappaMu):
    def __init__(self, alpha, mu):
        self.family, self.alpha = families.alpha_mu(alpha, mu), alpha
        self.scale = special.poch(mu, 2 / alpha) ** -0.5
        self.scipy = stats.gengamma(mu, alpha, scale=self.scale)
        self.pdf, self.cdf = self.scipy.pdf, self.scipy.cdf

    def slope_variance(self, r):
        return (2 * np.pi * self.scale / self.alpha) ** 2 * (r / self.scale) ** (2 - self.alpha)


class Shadowed:
    def __init__(self, base, sigma_db, time=None):
        self.family, self.base = families.shadowed(base.family, sigma_db, time), base
        sigma = sigma_db * np.log(10) / 20
        self.factor, self.weights = np.exp(sigma * _G - sigma**2), special.softmax(-(_G**2) / 2)
        self.motion = 0 if time is None else 2 * (sigma / time) ** 2

    def _levels(self, r):
        return np.asarray(r)[..., None] / self.factor

    def pdf(self, r):
        return self.base.pdf(self._levels(r)) / self.factor @ self.weights

    def cdf(self, r):
        return self.base.cdf(self._levels(r)) @ self.weights

    def lcr(self, r):
        level = self._levels(r)
        variance = self.base.slope_variance(level) + self.motion * level**2
        return self.base.pdf(level) * np.sqrt(variance / (2 * np.pi)) @ self.weights


def mean(reference, function, low=-40, high=12):
    """E[function(R)], by the trapezoid rule in ln r."""
    r = np.exp(np.linspace(low, high, 40 * (high - low) + 1))
    return np.sum(reference.pdf(r) * r * function(r), -1) / 40
