"""A seed gives the same samples for as long as the version number stays the same.

If this test fails, the samples have changed. Raise `etamu_tf.__version__`, and then run this file
as a script to record the new ones. It refuses to record other samples under the same number.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sionna.phy import config
from sionna.phy.ofdm import ResourceGrid

import etamu_tf
from etamu_tf import fading, families
from etamu_tf.sionna import EtaMuChannel, EtaMuGenerateOFDMChannel

PINNED = Path(__file__).parents[1] / "fixtures" / "samples.json"
MATRIX = [[1, 0.7j], [-0.7j, 1]]
# One for each method, each mixing and each general family. They are short enough for
# rounding not to grow.
CASES = {
    "block fading": {"mu": 1.37, "max_doppler": 0.0},
    "kicked orbit": {"mu": 0.67, "max_doppler": 0.03},
    "tones": {"mu": 1.0, "max_doppler": 0.03, "phase": "model"},
    "orbit on a line": {"mu": 0.4, "max_doppler": 0.03},
    "filtered noise": {"mu": 1.0, "max_doppler": 0.3, "stream": True},
    "clusters": {"mu": 0.67, "max_doppler": 0.02, "correlation": MATRIX, "mixing": "clusters"},
    "gains": {"mu": 0.67, "max_doppler": 0.02, "correlation": MATRIX, "mixing": "gains"},
    "kappa-mu": {"family": families.kappa_mu(2.0, 1.3, m=2.0), "max_doppler": 0.03},
    "kappa-mu below a half": {"family": families.kappa_mu(2.0, 0.3), "max_doppler": 0.0},
    "alpha-mu": {"family": families.alpha_mu(2.5, 1.34), "max_doppler": 0.03},
    "shadowed": {"family": families.shadowed(families.rice(3.0), 6.0, 30.0), "max_doppler": 0.03},
    "subcarriers": {"family": families.eta_mu(0.5, 1.3), "max_doppler": 0.03, "delays": [0, 0.4]},
}


def samples(stream=False, **case):
    channel = {"sampling_frequency": 1.0, "phase": "uniform", **case}
    channel |= {} if "family" in case else {"eta": 0.5}
    if "delays" in case:
        config.seed = 1
        model = EtaMuChannel(num_rx_ant=2, **case)
        h = EtaMuGenerateOFDMChannel(model, ResourceGrid(14, 2, 1.0))(2)[..., 0]
    elif stream:
        h, _ = fading.advance(fading.initial_state(1, [2, 2]), 14, **channel)
    else:
        h = fading.generate(1, [2, 2], 14, **channel)
    return h.numpy()[..., -1].ravel().view(np.float32).astype(float)


def check(name):
    pinned = json.loads(PINNED.read_text())
    assert pinned["version"] == etamu_tf.__version__
    np.testing.assert_allclose(samples(**CASES[name]), pinned["samples"][name], atol=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_the_samples_are_those_of_this_version(name):
    check(name)


@pytest.mark.programs
def test_every_method_gives_them_under_xlas_default_optimisation():
    """The other tests lower it to compile sooner, but users do not."""
    environment = {name: x for name, x in os.environ.items() if name != "XLA_FLAGS"}
    script = (
        f"import runpy; case = runpy.run_path({__file__!r}); [*map(case['check'], case['CASES'])]"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr


if __name__ == "__main__":
    if PINNED.exists() and json.loads(PINNED.read_text())["version"] == etamu_tf.__version__:
        sys.exit(f"{PINNED.name} holds version {etamu_tf.__version__}; raise __version__ first")
    found = {name: samples(**case).round(6).tolist() for name, case in CASES.items()}
    PINNED.write_text(
        json.dumps({"version": etamu_tf.__version__, "samples": found}, indent=1) + "\n"
    )
