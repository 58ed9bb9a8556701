"""Draw images/families.png, the outage and the crossing rate of the families."""

from pathlib import Path

import numpy as np

from etamu_tf import analytic, families, plot

CASES = {
    "Rayleigh": families.rayleigh(),
    "η-μ, η = 0.5, μ = 1": families.eta_mu(0.5, 1.0),
    "Rice, K = 5": families.rice(5.0),
    "κ-μ, κ = 5, μ = 2": families.kappa_mu(5.0, 2.0),
    "Rice, K = 5, m = 1.5": families.rice(5.0, m=1.5),
    "α-μ, α = 1.5, μ = 1": families.alpha_mu(1.5, 1.0),
    "Rice, K = 5, σ = 6 dB": families.shadowed(families.rice(5.0), 6.0),
}

if __name__ == "__main__":
    figure, (outage, rate) = plot.new_figure(1, 2, title="The families at Ω = 1")
    levels_db = np.linspace(-35, 10, 200)
    for (name, family), color in zip(CASES.items(), plot.COLORS, strict=True):
        r = 10 ** (levels_db / 20)
        plot.theory(outage, levels_db, analytic.cdf(r, family=family), color=color)
        plot.theory(rate, levels_db, analytic.lcr(r, family=family), color=color, label=name)
    outage.set(xlabel="Level (dB)", ylabel="Outage probability", yscale="log", ylim=(1e-6, 1.5))
    rate.set(
        xlabel="Level (dB)", ylabel="Crossings per Doppler period", yscale="log", ylim=(1e-5, 2)
    )
    figure.legend(loc="outside lower center", ncols=4, fontsize="small", frameon=False)
    plot.save(figure, Path(__file__).parent / "images" / "families.png")
