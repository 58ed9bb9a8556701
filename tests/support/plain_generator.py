"""docs/methods.md in plain NumPy, one row at a time, on the generator's own random numbers.

Time is in periods, and a velocity is a derivative over ω. `gain`, at the end, joins the parts.
"""

from collections import namedtuple
from itertools import count

import numpy as np
from scipy import special, stats

from etamu_tf._spectra import SPECTRA

# The level at each sample, and the clusters' vector and its velocity in the middle of each cell.
Component = namedtuple("Component", "level position velocity")
USES = ("noise", "start", "kick", "phase", "arc", "age", "sweep", "tone", "start time")
MOST_TURN = 2 * np.pi * 256.25  # of an orbit on a line, between two draws of q


class Spectrum:
    """The distribution of the Doppler frequency f, in units of its maximum."""

    def __init__(self, name):
        self.name, self.fitted, self.cell, self.noise_rate = name, SPECTRA[name], 1 / 16, 8 / 3
        if name == "jakes":
            self.frequency, self.mean_magnitude = stats.arcsine(-1, 2), 2 / np.pi
            self.rule, self.rho = special.roots_chebyt, lambda lag: special.j0(2 * np.pi * lag)
        elif name == "flat":
            self.frequency, self.mean_magnitude = stats.uniform(-1, 2), 1 / 2
            self.rule, self.rho = special.roots_legendre, lambda lag: np.sinc(2 * lag)
        else:
            self.frequency, self.mean_magnitude = stats.norm(0, 0.5**0.5), np.pi**-0.5
            self.rule, self.rho = special.roots_hermite, lambda lag: np.exp(-((np.pi * lag) ** 2))
            self.cell, self.noise_rate = 1 / 32, 8
        self.omega = 2 * np.pi * self.frequency.std()

    def middles(self, times):
        """The middle of each cell that the times reach into."""
        return (np.arange(int(times[-1] / self.cell) + 1) + 0.5) * self.cell


def split_mix(seed, index):
    """Word number `index` of the SplitMix64 sequence."""
    word = (seed + index * 0x9E3779B97F4A7C15) % 2**64
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
    return word ^ word >> 31


class Random:
    """The numbers of one component of one row, addressed by use, position and cluster."""

    def __init__(self, seed, row, quadrature=False):
        self.key = split_mix(split_mix(split_mix(0, 1) + seed, 1), row + 1)
        self.quadrature = quadrature

    def word(self, use, position, cluster=0):
        counter = (USES.index(use) << 60) + (cluster << 45) + position
        return split_mix(self.key, split_mix(0, counter))

    def uniform(self, use, position=0):
        return ((self.word(use, position) >> 33) + 0.5) / 2**31

    def normal(self, use, position, cluster=0):
        """Box–Muller: one word gives √(−2 ln u)·e^(jθ), and each component takes one part."""
        high, low = divmod(self.word(use, position, cluster), 2**32)
        u, angle = 1 - (high + 0.5) / 2**32, 2 * np.pi * (low + 0.5) / 2**32
        return np.sqrt(-2 * np.log(u)) * (np.sin(angle) if self.quadrature else np.cos(angle))

    def pair(self, use, number, cluster=0):
        """Two neighbouring normals as a complex number."""
        return complex(*(self.normal(use, 2 * number + k, cluster) for k in (0, 1)))


def tones(random, cluster, spectrum, span):
    """G(t) = Σ √wₖ·(uₖ cos 2πfₖt + vₖ sin 2πfₖt), with the fewest tones that keep ρ to 0.0001."""
    lags = np.linspace(0, span, 200)
    for size in count(1):
        nodes, weights = spectrum.rule(2 * size)
        f, w = nodes[nodes > 0], weights[nodes > 0] / weights[nodes > 0].sum()
        if abs(np.cos(2 * np.pi * np.outer(lags, f)) @ w - spectrum.rho(lags)).max() <= 1e-4:
            break
    amplitudes = np.sqrt(w) * [random.pair("noise", k, cluster) for k in range(size)]
    return lambda t: (np.exp(-2j * np.pi * np.outer(t, f)) @ amplitudes).real


def filtered_noise(random, cluster, spectrum, span):
    """G(t): white noise through a filter whose autocorrelation is ρ(bτ)·exp(−τ²/2w²).

    The band is narrowed by b = √(1 − 1/(wω)²). An ideal sinc stands for the polyphase filter and
    the cubic. Time 0 lies 11 samples into the filter's output, where the polyphase filter starts.
    """
    periods, width = (6, np.inf) if spectrum.name == "gaussian" else (256, 256 / 5.5)
    rate, half = spectrum.noise_rate, round(periods * spectrum.noise_rate / 2)
    lags = np.fft.ifftshift(np.arange(-8 * half, 8 * half)) / rate
    narrowing = np.sqrt(1 - 1 / (width * spectrum.omega) ** 2)
    power = np.fft.fft(spectrum.rho(narrowing * lags) * np.exp(-((lags / width) ** 2) / 2)).real
    taps = np.fft.ifft(np.sqrt(np.maximum(power, 0))).real[np.arange(-half, half + 1)]
    white = [random.normal("noise", k, cluster) for k in range(len(taps) + int(span * rate) + 25)]
    filtered = np.convolve(white, taps / np.linalg.norm(taps))
    positions = np.arange(len(filtered)) - 2 * half - 11
    return lambda t: np.sinc(np.subtract.outer(t * rate, positions)) @ filtered


def fractional_cluster(random, gaussian, f, spectrum, t, antennas):
    """F = A·(√(1 − s)·G + √s·T) and A at the times t, for the first of some correlated antennas.

    A² is the Beta(f/2, (1 − f)/2) quantile of the age, s = (1 − A²)/(k² − A²), and T has the phase
    kω·∫dt/A = ∓kω·(cot^(1−f)φ − 1)/((1 − f)·c) for A = sin φ.
    """
    k, omega, beta = 3, spectrum.omega, special.beta(f / 2, (1 - f) / 2)
    start, speed, pace = (random.uniform("age", i + random.quadrature) for i in (0, 2, 4))
    c = omega * ((0.03 if random.quadrature else 0.048) + 0.012 * pace)
    # U is a slow triangle wave. It and the tone's amplitudes are set once in every 512 cells.
    interval = 512 * spectrum.cell
    grid = np.arange(int(t[-1] / interval) + 2) * interval
    cycles = start + (1 + speed) * 0.001 / np.sqrt(antennas) * omega * grid / beta
    age = (c * t / beta + np.interp(t, grid, abs(2 * (cycles % 1) - 1)) - 0.5) % 1
    a = np.sqrt(stats.beta.ppf(1 - abs(2 * age - 1), f / 2, (1 - f) / 2))
    phase = np.sign(age - 0.5) * k * omega * ((1 / a**2 - 1) ** ((1 - f) / 2) - 1) / ((1 - f) * c)
    draws = np.array([random.pair("tone", point) for point in range(len(grid))])
    point, passed = (t // interval).astype(int), np.pi / 2 * (t / interval % 1)
    amplitudes = draws[point] * np.cos(passed) + draws[point + 1] * np.sin(passed)
    tone, s = (amplitudes * np.exp(1j * phase)).real, (1 - a**2) / (k**2 - a**2)
    return a * (np.sqrt(1 - s) * gaussian + np.sqrt(s) * tone), a


def gaussian_clusters(random, dof, spectrum, times, source=tones, antennas=1):
    """level² = Σ G² over ⌈n⌉ clusters. If n is not whole, the first is F, with the velocity A·Ġ."""
    middles, dt, f = spectrum.middles(times), 1e-5, dof % 1
    clusters = [source(random, k, spectrum, np.ptp(times)) for k in range(int(np.ceil(dof)))]
    value, position = (np.array([g(t) for g in clusters]) for t in (times, middles))
    slope = np.array([g(middles + dt) - g(middles - dt) for g in clusters]) / (2 * dt)
    if f:
        value[0], _ = fractional_cluster(random, value[0], f, spectrum, times, antennas)
        position[0], a = fractional_cluster(random, position[0], f, spectrum, middles, antennas)
        slope[0] *= a
    sign = np.sign(value[0] if dof <= 1 else random.normal("start", 0))
    return Component(sign * np.linalg.norm(value, axis=0), position.T, slope.T / spectrum.omega)


def rotate(x, y, angle):
    """(x cos + y sin, y cos − x sin): the orbit of a position and its velocity, or a kick."""
    return x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)


def to_chi(normal, dof):
    """The ±χ(dof) variate with the same rank as a standard normal."""
    return np.sign(normal) * stats.chi.isf(2 * stats.norm.sf(abs(normal)), dof) if dof else 0.0


class Chain:
    """Three normal variates, real on a line and complex in a plane, and their fitted rates."""

    def __init__(self, links, dof, spectrum):
        for_few, for_many = spectrum.fitted.chains
        *rates, damping, slip = for_few if dof <= 16 else for_many
        self.links, self.angles = np.array(links), 2 * np.pi * spectrum.cell * np.array(rates)
        self.keep = np.exp(-2 * np.pi * spectrum.cell * damping)
        self.slip = slip * spectrum.omega * spectrum.cell

    def kick(self, velocity, noise):
        """Damp and top up the last link, then rotate each pair of neighbours up to the velocity."""
        chain = [velocity, *self.links]
        chain[-1] = self.keep * chain[-1] + np.sqrt(1 - self.keep**2) * noise
        for k, angle in reversed(list(enumerate(self.angles))):
            chain[k], chain[k + 1] = rotate(chain[k], chain[k + 1], angle)
        self.links = np.array(chain[1:])
        return chain[0]


def plane_orbit(random, dof, spectrum, times):
    """For n > 1: x(t) = x₀ cos ωt + v₀ sin ωt in the complex plane, with a kick after each cell.

    |x| is χ(n), the radial velocity is normal, and the tangential velocity is ±χ(n − 1).
    """
    along, across, radial, rank = (random.normal("start", k) for k in range(4))
    x, v = complex(np.hypot(along, to_chi(across, dof - 1))), radial + 1j * to_chi(rank, dof - 1)
    chain = Chain([random.pair("start", k) for k in (2, 3, 4)], dof, spectrum)
    angle, level, middles = spectrum.omega * spectrum.cell, np.zeros(len(times)), []
    for cell in range(len(spectrum.middles(times))):
        passed = times / spectrum.cell - cell
        level = np.where(passed >= 0, abs(rotate(x, v, angle * passed)[0]), level)
        middles.append(rotate(x, v, angle / 2))
        x, v = rotate(x, v, angle)
        outward = x / abs(x)
        radial, tangential = (v / outward).real, (v / outward).imag
        chain.links *= np.exp(1j * np.sign(tangential) * chain.slip)  # they follow the rotation
        normal = np.sign(tangential) * stats.norm.isf(stats.chi.sf(abs(tangential), dof - 1) / 2)
        noise = outward * random.pair("kick", cell)
        kicked = chain.kick(outward * complex(radial, normal), noise) / outward
        v = outward * complex(kicked.real, to_chi(kicked.imag, dof - 1))
    position, velocity = (np.column_stack([z.real, z.imag]) for z in np.transpose(middles))
    return Component(np.sign(along) * level, position, velocity)


def line_orbit(random, dof, spectrum, times):
    """For n ≤ 1: four tones in each cell, at ω/A = ω·√(1 + q/x²) for a fresh q ~ χ²(1 − n)."""
    x, v = to_chi(random.normal("start", 0), dof), random.normal("start", 1)
    chain = Chain([random.normal("start", k) for k in (2, 3, 4)], dof, spectrum)
    angle, level, position, velocity = spectrum.omega * spectrum.cell, np.zeros(len(times)), [], []
    for cell in range(len(spectrum.middles(times))):
        starts = []
        for arc in range(4 * cell, 4 * cell + 4):
            starts.append(x)
            q = to_chi(random.normal("arc", arc), 1 - dof) ** 2
            a = 1 / np.sqrt(1 + q / x**2)
            mantissa, exponent = np.frexp(1 / a)  # the frequency is rounded to 8 bits, and limited
            turn = min(np.round(256 * mantissa) * 2.0 ** (exponent - 8) * angle / 4, MOST_TURN)
            passed = 4 * times / spectrum.cell - arc
            level = np.where(passed >= 0, rotate(x, a * v, turn * passed)[0], level)
            normal, v = rotate(x / a, v, turn)
            x = a * normal
        position.append([starts[2]])
        velocity.append([(x - starts[0]) / (2 * np.sin(angle / 2))])  # of a tone through both ends
        v = chain.kick(v, random.normal("kick", cell))
    return Component(level, np.array(position), np.array(velocity))


def phase_constants(eta, dof, spectrum):
    """The offset o = spread·|f| + centre keeps E|ḣ|², and so does v² → (1 − weight)·v² + floor."""
    balance, rms = 2 * np.sqrt(eta) / (1 + eta), spectrum.frequency.std()
    rate = max(1 - (1 - balance**2 / 2) / dof, 0)  # E[R·v], about 1 − 1/2m for Nakagami's m
    onset = 1 - np.exp(min(1 - dof, 0) / 0.24)
    lopsided = (1 - balance) ** 4 * np.clip(3.2 - dof, 0, 1)
    spread = min(spectrum.fitted.spread_per_rate * rate * onset * (1 - lopsided), 1)
    magnitude = spectrum.mean_magnitude / rms
    centre = np.sqrt(max(rate**2 - spread**2 * (1 - magnitude**2), 0)) - rate - spread * magnitude
    weight = 0.12 * (1 - np.exp(min(2 - dof, 0)))
    radial_share = (1 - balance ** (2 - 1 / max(dof, 1)) / 2) / dof
    return spread, centre, weight, weight * (1 - radial_share)


def uniform_phase(random, x, v, eta, dof, spectrum, times, share):
    """The direction of e^(jθ)·(R cos ωt + (Ṙ + jw) sin ωt), with w = ±(v + R·o) in each cell.

    x and v are all the scaled clusters in mid-cell. The tangential speed is multiplied by `share`.
    """
    spread, centre, weight, floor = phase_constants(eta, dof, spectrum)
    r = np.linalg.norm(x, axis=1)
    # The plane of x and v as the matrix x ∧ v, whose norm is the area that they span.
    planes = [share * (np.outer(a, b) - np.outer(b, a)) / 2**0.5 for a, b in zip(x, v, strict=True)]
    area = np.linalg.norm(planes, axis=(1, 2))
    sweep = (int(4096 * random.uniform("sweep")) + np.arange(len(r)) + 0.5) / 4096 % 1
    swept = spectrum.frequency.ppf(abs(2 * sweep - 1)) / spectrum.frequency.std()
    offset = r * (spread * abs(swept) + centre)
    sign, end = np.sign(swept[0]), None
    angle, arcs = spectrum.omega * spectrum.cell, np.zeros(len(times), complex)
    for k in range(len(r)):
        if k:
            turns_over = np.sum(planes[k - 1] * planes[k]) < 0.5 * area[k - 1] * area[k]
            speed = (area[k - 1] + area[k]) / 2 / (max(r[k - 1], r[k]) + 0.1)
            slow = 2 * (np.sqrt((1 - weight) * speed**2 + floor) + abs(offset[k])) < 0.7
            with_sweep = spread > 0.6 and swept[k - 1] * swept[k] < 0
            sign *= -1 if (turns_over and slow) != with_sweep else 1
        tangential = np.sqrt((1 - weight) * (area[k] / r[k]) ** 2 + floor)
        velocity = x[k] @ v[k] / r[k] + 1j * sign * (tangential + offset[k])
        start, _ = rotate(r[k], velocity, -angle / 2)
        theta = np.angle(end / start) if k else 2 * np.pi * random.uniform("phase")
        passed = times / spectrum.cell - k
        arc, _ = rotate(r[k], velocity, angle * (passed - 0.5))
        arcs = np.where(passed >= 0, np.exp(1j * theta) * arc, arcs)
        end = np.exp(1j * theta) * rotate(r[k], velocity, angle / 2)[0]
    return arcs / abs(arcs)


def gain(method, seed, row, times, eta, mu, spectrum, phase="model", **options):
    """One row of unit power: h = √(η/(1 + η)/n)·X + j·√(1/(1 + η)/n)·Y, for format 1."""
    dof, random = 2 * mu, Random(seed, row)
    if times[-1] >= spectrum.cell or mu < 0.5:  # all rows start at one random time in cell 0
        times = times + spectrum.cell * Random(seed, -1).uniform("start time")
    i, q = (method(Random(seed, row, part), dof, spectrum, times, **options) for part in (0, 1))
    i_scale, q_scale = np.sqrt(np.array([eta, 1]) / (1 + eta) / dof)
    h = i_scale * i.level + 1j * q_scale * q.level
    if phase == "model":
        return h
    if dof == 1:  # the gain is one Gaussian cluster, and needs only a rotation
        return h * np.exp(2j * np.pi * random.uniform("phase"))
    x = np.hstack([i_scale * i.position, q_scale * q.position])
    v = np.hstack([i_scale * i.velocity, q_scale * q.velocity])
    share = dof if method is line_orbit else 1.0
    return abs(h) * uniform_phase(random, x, v, eta, dof, spectrum, times, share)
