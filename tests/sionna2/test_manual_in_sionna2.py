"""The manual's two routes into Sionna 2. `make test-sionna2` has its environment."""

import contextlib
import os
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import special

PAGE = (Path(__file__).parents[2] / "docs" / "export.md").read_text("utf-8")


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    """What the snippets define. ETAMU is the command of the environment with Sionna 1."""
    _, *arguments = shlex.split(re.search(r"^etamu generate .*tdl.npz$", PAGE, re.M)[0])
    names = {}
    with contextlib.chdir(tmp_path_factory.mktemp("route")):
        subprocess.run([os.environ["ETAMU"], *arguments], check=True)
        for block in re.findall(r"^```py\n(.*?)^```", PAGE, re.S | re.M):
            exec(block, names)
    return names


def test_the_ofdm_channel_is_the_response_of_the_files_taps(names):
    frequencies = 30e3 * np.arange(-32, 32)
    waves = np.exp(-2j * np.pi * names["tau"][0, 0, 0][:, None] * frequencies)
    expected = np.einsum("npt,pf->ntf", names["a"][:, 0, 0, 0, 0], waves)
    gaps = abs(names["h"].numpy()[:, 0, 0, 0, 0, None] - expected).max((2, 3))
    assert gaps.min(1).max() < 1e-4 and len(set(gaps.argmin(1))) == 32


def test_the_generator_feeds_sionna_2_in_one_process(names):
    x = torch.ones(20_000, 1, 1, 14, 64, dtype=torch.complex64)
    first, second = (names["fresh"](x).numpy()[:, 0, 0, :, 0] for _ in "ab")
    products = np.c_[
        abs(first[:, 0]) ** 2, first[:, 0] * first[:, 13].conj(), first[:, 0] * second[:, 0].conj()
    ].real
    expected = [1, special.j0(2 * np.pi * 200 * 13 / 30e3), 0]
    assert np.all(abs(products.mean(0) - expected) < 4 * products.std(0) / np.sqrt(len(x)))
