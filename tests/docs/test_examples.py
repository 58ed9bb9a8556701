"""Every example runs, at a small size."""

import runpy
import sys
from pathlib import Path

import fading_checks as checks
import numpy as np
import pytest
from scipy import special

pytestmark = pytest.mark.docs

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_every_script_has_a_test():
    """tests/sionna2 has those for PyTorch."""
    names = {path.stem for path in EXAMPLES.glob("*.py") if not path.stem.startswith("torch_")}
    assert {f"test_{name}" for name in names} <= set(globals())


def test_keras_link():
    simulated, theory = np.transpose(runpy.run_path(EXAMPLES / "keras_link.py")["main"](8))
    # Four standard errors of the rarest count, the BER at 6 dB.
    np.testing.assert_allclose(simulated, theory, rtol=0.045)


def test_recover_parameters():
    found = runpy.run_path(EXAMPLES / "recover_parameters.py")["main"](300)
    assert found == pytest.approx((0.3, 1.37), rel=0.02)


def test_learned_receiver(tmp_path, monkeypatch):
    picture = tmp_path / "ber.png"
    flags = ["--quick", "--steps=100", "--batches=1", f"--out={picture}"]
    monkeypatch.setattr(sys, "argv", ["", *flags])
    rates = runpy.run_path(EXAMPLES / "learned_receiver.py", run_name="__main__")["rates"]["μ = 3"]
    assert (
        rates["known channel"][0] <= rates["learned on η-μ"][0] < rates["LMMSE"][0] < rates["LS"][0]
    )
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_harq():
    example = runpy.run_path(EXAMPLES / "harq.py")
    rows, afd = example["main"](64, 200)
    (lost, burst, fade), (fresh_lost, fresh_burst, _) = rows.values()
    # Some 300 fades leave a standard error of 6%.
    assert fade == pytest.approx(afd, rel=0.24)
    assert fresh_burst < 2 * example["SLOT"] < burst / 3 and burst < fade and fresh_lost < lost / 10


def test_satellite_link():
    estimated, known = np.transpose(
        [*runpy.run_path(EXAMPLES / "satellite_link.py")["main"](2).values()]
    )
    # Estimates from noisy pilots cost between 1 and 3 dB.
    assert np.all((1.1 * known < estimated) & (estimated < 3.5 * known)) and np.all(
        np.diff(known) > 0
    )


def test_measured_ofdm_link():
    found = runpy.run_path(EXAMPLES / "measured_ofdm_link.py")["main"]()
    # The trace has some 350 Doppler periods on each of 30 subcarriers.
    np.testing.assert_allclose(found["link"], found["theory"], rtol=0.045)
    np.testing.assert_allclose(found["link"], found["trace"], rtol=0.045)


def test_static_paths():
    example = runpy.run_path(EXAMPLES / "static_paths.py")
    static, a = (x.numpy() for x in example["main"](20_000))
    ratio = a[..., :2, :] / static[..., :2, :]
    # Every antenna of a path has the same factor, so its steering vector is kept.
    np.testing.assert_allclose(ratio, np.broadcast_to(ratio[:, :, :1], ratio.shape), rtol=1e-4)
    assert not a[..., 2, :].any()
    factor = ratio[:, 0, 0, 0, 0]
    checks.assert_mean(abs(factor[..., -1]) ** 2, 1.0)
    lagged = factor[:, 1, 0] * factor[:, 1, -1].conj()
    checks.assert_close_mean(lagged.real, special.j0(2 * np.pi * 350 * 13 / 28e3))


def test_low_error_rates(tmp_path):
    example = runpy.run_path(EXAMPLES / "low_error_rates.py")
    found = example["main"]({0.8: [9, 15]}, tmp_path / "bler.png", relative_error=0.02)
    result, reference = found[0.8]
    # The reference has a standard error of 0.5%.
    np.testing.assert_allclose(result.bler, reference, rtol=0.08)
    assert np.mean(result.bler / reference) == pytest.approx(1, abs=0.049)


def test_outage():
    wanted, found = runpy.run_path(EXAMPLES / "outage.py")["main"]()
    for name in wanted:
        # Four standard errors of the rarest count.
        np.testing.assert_allclose(found[name], wanted[name], rtol=0.037)
