"""Draw images/theory.png, the densities of the theory page."""

from pathlib import Path

import numpy as np

from etamu_tf import analytic, plot

CASES = [(1.0, 0.5), (0.1, 0.5), (0.5, 0.3), (0.5, 1.0), (0.5, 2.0)]

if __name__ == "__main__":
    figure, (density, outage, phase) = plot.new_figure(1, 3, title="η-μ fading at Ω = 1")
    r, levels_db, theta = (
        np.linspace(0, 2.5, 400),
        np.linspace(-40, 8, 200),
        np.linspace(0.5, 179.5, 400),
    )
    for (eta, mu), color in zip(CASES, plot.COLORS, strict=False):
        plot.theory(density, r, analytic.pdf(r, eta, mu), color=color, label=f"η = {eta}, μ = {mu}")
        plot.theory(outage, levels_db, analytic.cdf(10 ** (levels_db / 20), eta, mu), color=color)
        plot.theory(phase, theta, analytic.phase_pdf(np.radians(theta), eta, mu), color=color)
    density.set(xlabel="Level r", ylabel="Density of the envelope")
    outage.set(xlabel="Level (dB)", ylabel="Outage probability", yscale="log", ylim=(1e-6, 1.5))
    phase.set(
        xlabel="Phase (degrees)", ylabel="Density per radian", ylim=(0, 0.65), xticks=[0, 90, 180]
    )
    density.legend()
    plot.save(figure, Path(__file__).parent / "images" / "theory.png")
