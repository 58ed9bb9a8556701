"""The outage probability of three links that have several gains, in theory and by simulation.

Each theory is the mean of one gain's CDF over the other gain. That mean is a sum over the other's
levels r, with the weight pdf(r)·dr. An outage is an SINR below the threshold γ.
"""

import numpy as np

from etamu_tf import analytic, fading, families

FIRST, SECOND = families.eta_mu(0.5, 1.2), families.kappa_mu(2.0, 1.5)
THRESHOLD, INTERFERENCE = 1.0, 0.1  # γ, and the interferer's power over the signal's
SNR_DB = np.array([5.0, 10.0, 15.0])


def theory(snr: np.ndarray) -> dict[str, np.ndarray]:
    r, step = np.geomspace(1e-5, 6, 600), np.log(6 / 1e-5) / 599
    weights, needed = analytic.pdf(r, family=SECOND).numpy() * r * step, THRESHOLD / snr[:, None]

    def first_below(power: np.ndarray) -> np.ndarray:
        return analytic.cdf(np.sqrt(power), family=FIRST).numpy()

    hops = [analytic.survival(np.sqrt(needed[:, 0]), family=x).numpy() for x in (FIRST, SECOND)]
    return {
        "cascaded": first_below(needed / r**2) @ weights,
        "relay": 1 - hops[0] * hops[1],
        "interference": first_below(needed + THRESHOLD * INTERFERENCE * r**2) @ weights,
    }


def simulated(snr: np.ndarray, rows: int) -> dict[str, np.ndarray]:
    first, second = (
        snr * abs(fading.generate(seed, [rows], 1, family=family).numpy()) ** 2
        for seed, family in enumerate([FIRST, SECOND])
    )
    sinr = {
        "cascaded": first * second / snr,  # one element of a reconfigurable surface (RIS)
        "relay": np.minimum(first, second),  # decode and forward
        "interference": first / (1 + INTERFERENCE * second),
    }
    return {name: np.mean(x < THRESHOLD, 0) for name, x in sinr.items()}


def main(rows: int = 4_000_000) -> tuple[dict[str, np.ndarray], ...]:
    snr = 10 ** (SNR_DB / 10)
    wanted, found = theory(snr), simulated(snr, rows)
    print(f"{'link':14}{'SNR (dB)':>9}{'theory':>11}{'simulated':>11}")
    for name in wanted:
        for snr_db, x, y in zip(SNR_DB, wanted[name], found[name], strict=True):
            print(f"{name:14}{snr_db:9g}{x:11.3e}{y:11.3e}")
    return wanted, found


if __name__ == "__main__":
    main()
