"""Combiner statistics by direct quadrature in NumPy. A branch is (eta, mu, omega, doppler)."""

import numpy as np
from scipy import special


def columns(branches):
    return tuple(np.array(branches, float).T)


def scales(eta, mu, omega):
    return omega * eta / (1 + eta) / mu, omega / (1 + eta) / mu


def log_pdf(r, eta, mu, omega):
    """The paper's equation 2, with its limit at eta = 1."""
    a, b = sorted(scales(eta, mu, omega))
    z = r * r * (1 / a - 1 / b) / 2
    safe = np.clip(z, 1e-2, 1e9)
    order = mu - 0.5
    with np.errstate(divide="ignore"):
        large = np.log(special.ive(order, safe)) + np.log(safe / np.maximum(z, 1e-2)) / 2
    large += special.gammaln(order + 1) - order * np.log(np.maximum(z, 1e-2) / 2)
    small = np.log(special.hyp0f1(order + 1, np.minimum(z, 1e-2) ** 2 / 4)) - z
    front = np.log(2) - special.gammaln(2 * mu) - mu * np.log(a * b)
    return front + (4 * mu - 1) * np.log(r) - r * r / b + np.where(z > 1e-2, large, small)


def unit_interval(count, reach, core=3.0):
    """ln v, ln(1 − v) and the weights in d(logit v), for logits up to `reach`."""
    end = np.arcsinh(reach / core)
    t, step = np.linspace(-end, end, count, retstep=True)
    logit = core * np.sinh(t)
    return special.log_expit(logit), special.log_expit(-logit), core * np.cosh(t) * step


def two_branch_lcr(r, branches, method, count=1200):
    """Rice's formula as a three-fold integral over the split and each branch's angle."""
    reach = min(600, 8 + 25 / min(branch[1] for branch in branches))
    log_v, log_rest, weights = unit_interval(count, reach, core=min(3.0, reach / 10))
    if method == "egc":
        log_y = np.log(r * np.sqrt(2)) + np.array([log_v, log_rest])
        gains, outer = np.full((2, count), 0.5), weights / r
    else:
        log_y = np.log(r) + np.array([log_v, log_rest]) / 2
        gains, outer = np.exp([log_v, log_rest]), weights / (2 * r)
    log_v, log_rest, weights = unit_interval(260, reach, core=min(3.0, reach / 10))
    masses, variances = [], []
    for (eta, mu, omega, doppler), log_r in zip(branches, log_y[:, :, None], strict=True):
        a, b = scales(eta, mu, omega)
        u, rest = np.exp(log_v), np.exp(log_rest)
        log_mass = mu * (4 * log_r + log_v + log_rest - np.log(a * b)) - 2 * special.gammaln(mu)
        masses.append(2 * weights * np.exp(log_mass - np.exp(2 * log_r) * (u / a + rest / b)))
        variances.append((np.pi * doppler) ** 2 * (a * u + b * rest))
    total = 0.0
    sizes = outer * masses[0].sum(1) * masses[1].sum(1)
    for i in np.flatnonzero(sizes > 1e-16 * sizes.max()):
        speed = np.sqrt(np.add.outer(gains[0, i] * variances[0], gains[1, i] * variances[1]))
        total += outer[i] * masses[0][i] @ speed @ masses[1][i]
    return total / np.sqrt(2 * np.pi)


def egc_by_convolution(r, branches, count=3000):
    """The output's density and CDF on a uniform grid, which needs every mu >= 1."""
    y, step = np.linspace(0, r * np.sqrt(len(branches)), count + 1, retstep=True)
    density = np.eye(1, count + 1)[0] / step
    for eta, mu, omega, _ in branches:
        factor = np.append(0, np.exp(log_pdf(y[1:], eta, mu, omega)))
        density = np.convolve(density, factor)[: count + 1] * step
    simpson = np.r_[1, np.tile([4, 2], count // 2)[:-1], 1] * step / 3
    return density[-1] * np.sqrt(len(branches)), density @ simpson


def envelope_measure(eta, mu, omega, count=900):
    """Nodes and probabilities that average a smooth function of one envelope."""
    t, step = np.linspace(-4.5, 1, count, retstep=True)
    log_r = 4 * np.sinh(t) / np.sqrt(1 + mu / 4)
    r = np.sqrt(omega) * np.exp(log_r)
    return r, np.exp(log_pdf(r, eta, mu, omega)) * r * 4 * np.cosh(t) / np.sqrt(1 + mu / 4) * step


def two_branch_mean(function, branches, method):
    """E[function(output²)] as a two-fold integral."""
    first, second = (branch[:3] for branch in branches)
    if method != "selection":
        (x, p), (y, q) = envelope_measure(*first), envelope_measure(*second)
        power = np.add.outer(x, y) ** 2 / 2 if method == "egc" else np.add.outer(x**2, y**2)
        return p @ function(power) @ q
    log_v, log_rest, weights = unit_interval(500, 120)
    total = 0.0
    for chosen, other in ((first, second), (second, first)):
        x, p = envelope_measure(*chosen)
        y = x[:, None] * np.exp(log_v)
        below = np.exp(log_pdf(y, *other) + np.log(y) + log_rest) @ weights
        total += (p * below) @ function(x**2)
    return total
