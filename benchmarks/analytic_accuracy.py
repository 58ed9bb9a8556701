"""Print the largest errors of the envelope ops against the mpmath tables in tests/fixtures."""

from pathlib import Path

import numpy as np
import tensorflow as tf

from etamu_tf import analytic

FIXTURES = Path(__file__).parents[1] / "tests" / "fixtures"
INPUTS = ("r", "eta", "mu")


def load(name):
    return np.genfromtxt(FIXTURES / name, delimiter=",", names=True, dtype=None, encoding="utf-8")


def error(value, expected):
    return np.max(np.abs(np.asarray(value) - expected) / np.maximum(1, np.abs(expected)))


def main():
    table, limits = load("envelope.csv"), load("envelope_limits.csv")
    print("Largest |error| / max(1, |value|), eagerly, under XLA and among many levels")
    for name in ("pdf", "cdf", "survival", "lcr"):
        op = getattr(analytic, f"log_{name}")
        values = [f(*(limits[k] for k in INPUTS)) for f in (op, tf.function(op, jit_compile=True))]
        # Repeated this often, a level takes the path for many levels.
        values.append([op(np.full(4096, x["r"]), x["eta"], x["mu"])[0] for x in limits])
        cells = []
        for region in ("main", "wide", "edge"):
            rows = limits["region"] == region
            worst = error(np.array(values)[:, rows], limits[f"ln_{name}"][rows])
            cells.append(f"{region} ({rows.sum()} points) {worst:.0e}")
        print(f"log_{name}:", ", ".join(cells))

    print(f"The same for float32 values and for p·∂ln f/∂p, at {len(table)} points")
    for name in ("pdf", "cdf", "lcr"):
        op = getattr(analytic, f"log_{name}")
        single = op(*(table[k].astype(np.float32) for k in INPUTS))
        inputs = [tf.constant(table[k]) for k in INPUTS]
        with tf.GradientTape() as tape:
            tape.watch(inputs)
            value = op(*inputs)
        slopes = np.multiply(tape.gradient(value, inputs), inputs)
        expected = np.array([table[k] * table[f"dln_{name}_d{k}"] for k in INPUTS])
        print(
            f"log_{name}: float32 {error(single, table[f'ln_{name}']):.0e},",
            f"gradients {error(slopes, expected):.0e}",
        )


if __name__ == "__main__":
    main()
