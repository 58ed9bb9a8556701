"""The manual's snippets and the docstring examples for Sionna 2."""

import doctest
import re
import runpy
import shlex
from importlib import import_module, metadata
from pathlib import Path

import numpy as np
import pytest

from etamu_tf.cli import main

DOCS = Path(__file__).parents[2] / "docs"


def run_snippets(page):
    names = {}
    for block in re.findall(r"^```py\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.S | re.M):
        exec(block, names)
    return names


def test_installing_left_sionna_and_pytorch_alone():
    assert metadata.version("sionna-no-rt").startswith("2.2.")
    assert metadata.version("torch").startswith("2.13.0")
    with pytest.raises(metadata.PackageNotFoundError):
        metadata.version("sionna")


def test_the_page_on_pytorch():
    names = run_snippets("pytorch.md")
    assert names["z"].shape == (8, 14) and names["mu"].grad < 0
    power = names["h"].abs().square().mean().item()
    assert names["model"].omega.grad.item() == pytest.approx(power / 2, rel=1e-4)
    assert names["outage"].numpy() == pytest.approx(np.mean(names["envelope"] < 0.5))


def test_the_ofdm_channel_is_the_response_of_a_files_taps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (DOCS / "commands.md").read_text("utf-8")
    assert main(shlex.split(re.search(r"^etamu (generate .*tdl.npz)$", page, re.M)[1])) == 0
    names = run_snippets("commands.md")
    frequencies = 30e3 * np.arange(-32, 32)
    waves = np.exp(-2j * np.pi * names["tau"][0, 0, 0][:, None] * frequencies)
    expected = np.einsum("npt,pf->ntf", names["a"][:, 0, 0, 0, 0], waves)
    gaps = abs(names["h"].numpy()[:, 0, 0, 0, 0, None] - expected).max((2, 3))
    assert gaps.min(1).max() < 1e-4 and len(set(gaps.argmin(1))) == 32


def test_the_autoencoder_learns():
    example = runpy.run_path(DOCS.parent / "examples" / "torch_autoencoder.py")
    # With no channel coding, two branches of this channel at 10 dB would leave 0.06.
    assert example["main"](300) < 0.06


@pytest.mark.parametrize(
    "name",
    [
        "sionna._sionna2",
        "sionna._sionna2_ofdm",
        "torch._fading",
        "torch._combiner",
        "torch.analytic",
    ],
)
def test_docstring_examples(name):
    result = doctest.testmod(import_module(f"etamu_tf.{name}"))
    assert result.attempted and not result.failed


def test_the_package_has_its_licence():
    assert any(path.name == "LICENSE" for path in metadata.files("etamu-tf"))
