"""Write tests/fixtures/envelope_limits.csv with mpmath. It takes a few minutes.

Format 1, Ω = 1, f_m = 1. Nothing here comes from etamu_tf: the tails are means of incomplete gamma
functions, and every integral is taken by Gauss-Legendre panels at 30 digits.
"""

import csv
import functools
import itertools
from pathlib import Path

import mpmath as mp
import numpy as np
from mpmath.calculus.quadrature import GaussLegendre

mp.mp.dps = 30
PANEL = GaussLegendre(mp.mp).calc_nodes(3, mp.mp.prec)


def points():
    rng = np.random.default_rng(5)

    def drawn(count, decibels, eta, mu):
        for _ in range(count):
            e, m = (float(f"{10 ** rng.uniform(*np.log10(span)):.4g}") for span in (eta, mu))
            # Every other level lies in the body of the distribution, which is narrow at large μ.
            body = np.clip(rng.normal(0, 6 / np.sqrt(m)), *decibels)
            yield rng.choice([body, rng.uniform(*decibels)]), e, m

    regions = {
        "main": [
            *itertools.product([-60, 0, 12], [1e-4, 1.0, 1e4], [0.1, 50.0]),
            *drawn(100, (-60, 12), (1e-4, 1e4), (0.1, 50)),
        ],
        "wide": [
            *itertools.product([-200, 0, 30], [1e-30, 1e-8, 1.0], [1e-3, 0.05, 1e3]),
            *drawn(30, (-200, 30), (1e-30, 1e30), (1e-3, 1e3)),
            *drawn(40, (-20, 30), (1e-3, 1e3), (1e-3, 1e3)),
        ],
        "edge": [
            *itertools.product([-200, 0, 0.03, 30], [1e-30, 0.3, 1.0], [1e5]),
            *drawn(8, (-20, 10), (1e-3, 1e3), (1e3, 1e5)),
        ],
    }
    for region, rows in regions.items():
        for decibels, eta, mu in rows:
            yield region, float(f"{10 ** (decibels / 20):.7g}"), eta, mu


def log_integral(log_f):
    """ln ∫ exp(log_f) over the real line, for one peak and a knee or two within ±130."""
    log_f = functools.cache(log_f)
    low, high = mp.mpf(-130), mp.mpf(130)
    while high - low > 1e-4:
        left, right = (3 * low + 2 * high) / 5, (2 * low + 3 * high) / 5
        low, high = (left, high) if log_f(left) < log_f(right) else (low, right)
    top, total = log_f(low), 0
    for side in (-1, 1):
        start, width = low, mp.mpf(1)
        while log_f(start) > top - 42:
            # A panel must be short enough for the logarithm to be nearly straight across it.
            while True:
                first, middle, last = (log_f(start + side * width * x) for x in (0, 0.5, 1))
                bend = abs(first + last - 2 * middle)
                if first - last < 6 and bend < 0.3 and (width <= 2 or bend < 1e-9):
                    break
                width /= 2
            total += (width / 2) * sum(
                w * mp.exp(log_f(start + side * width * (1 + x) / 2) - top) for x, w in PANEL
            )
            start, width = start + side * width, 2 * width
    return top + mp.log(total)


def log_gamma_tail(shape, x, upper):
    log_front = shape * mp.log(x) - x - mp.loggamma(shape)
    if x < shape + 5 + 3 * mp.sqrt(shape):
        log = log_front + mp.log(mp.hyp1f1(1, shape + 1, x, maxterms=10**6) / shape)
        return mp.log(-mp.expm1(log)) if upper else log
    fraction = 0  # Legendre's continued fraction, at a depth that is ample for these x
    for n in range(1 if x > 1e20 else int(12 + 300 / x + 300 * (shape / x) ** 2), 0, -1):
        fraction = n * (n - shape) / (x + 2 * n + 1 - shape - fraction)
    log = log_front - mp.log(x + 1 - shape - fraction)
    return log if upper else mp.log1p(-mp.exp(log))


def reference(r, eta, mu):
    r, eta, mu = map(mp.mpf, (r, eta, mu))
    a, b = sorted([eta / (1 + eta) / mu, 1 / (1 + eta) / mu])

    def log_mean(log_g):
        """Over u ~ Beta(μ, μ), of a function of the scale a·u + b·(1 − u) and of u/(1 − u)."""

        def log_f(t):
            odds = mp.exp(t)
            return mu * (t - 2 * mp.log1p(odds)) + log_g((a * odds + b) / (1 + odds), odds)

        return log_integral(log_f) + mp.loggamma(2 * mu) - 2 * mp.loggamma(mu)

    def log_density(scale, odds):
        return mp.log(2 / r) + 2 * mu * mp.log(r**2 / scale) - r**2 / scale - mp.loggamma(2 * mu)

    def log_rate(scale, odds):
        variance = (a**2 * odds + b**2) / (a * odds + b)
        return log_density(scale, odds) + mp.log(mp.pi * variance / 2) / 2

    upper = r > 1
    tail = log_mean(lambda scale, _: log_gamma_tail(2 * mu, r**2 / scale, upper))
    tails = [tail, mp.log1p(-mp.exp(tail))]
    return [log_mean(log_density), *(tails[::-1] if upper else tails), log_mean(log_rate)]


def main():
    path = Path(__file__).parents[1] / "fixtures" / "envelope_limits.csv"
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["region", "r", "eta", "mu", "ln_pdf", "ln_cdf", "ln_survival", "ln_lcr"])
        for region, *point in points():
            writer.writerow([region, *point, *map(float, reference(*point))])
            file.flush()


if __name__ == "__main__":
    main()
