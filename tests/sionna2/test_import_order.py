"""Fresh processes beside Triton, which crashes if TensorFlow's symbols are global when it loads."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

README = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
# As in a notebook that installed the package after its own start.
WITHOUT_START_FILE = "import sys; del sys.modules['tensorflow.python.pywrap_dlopen_global_flags']\n"
DRAW = "from etamu_tf.sionna import EtaMuChannel; EtaMuChannel(0.5, 1.0)(2, 1)\n"


def run(script, folder, **environment):
    (folder / "script.py").write_text(script + "\nimport sys; assert 'triton' in sys.modules")
    options = {"cwd": folder, "env": os.environ | environment, "capture_output": True, "text": True}
    return subprocess.run([sys.executable, "script.py"], **options)


SCRIPTS = {
    "the README": re.search(r"^```python\n(.*?)^```", README, re.S | re.M)[1],
    "Sionna after TensorFlow": "import tensorflow, sionna.phy\n" + DRAW,
    "an op first": WITHOUT_START_FILE + "from etamu_tf import analytic; analytic.pdf\n" + DRAW,
    "TensorFlow first": WITHOUT_START_FILE + "import tensorflow, etamu_tf, sionna.phy\n" + DRAW,
    "an export": WITHOUT_START_FILE
    + "from etamu_tf.cli import main\n"
    + "assert main('generate --tdl A --eta 0.5 --mu 1 --out a.npz'.split()) == 0",
    "spawned workers": """
import torch
from etamu_tf.sionna import EtaMuChannel

class Gains(torch.utils.data.Dataset):
    model = EtaMuChannel(0.5, 1.0)
    def __len__(self): return 2
    def __getitem__(self, index): return self.model(2, 1)[0]

if __name__ == "__main__":
    a, b = torch.utils.data.DataLoader(Gains(), num_workers=1, multiprocessing_context="spawn")
    assert not torch.equal(a, b)
""",
}


@pytest.mark.parametrize("name", SCRIPTS)
def test_it_runs(name, tmp_path):
    result = run(SCRIPTS[name], tmp_path)
    assert result.returncode == 0, result.stderr


def test_an_error_says_what_to_do_where_nothing_can_help(tmp_path):
    result = run(
        WITHOUT_START_FILE + "import tensorflow\n" + DRAW, tmp_path, LD_PRELOAD="malloc.so"
    )
    assert result.returncode == 1 and "import etamu_tf or torch and triton before" in result.stderr


# Each library starts the CUDA driver when it counts the GPUs. TensorFlow finds a stand-in here.
IMPORTS_BESIDE_A_GPU = """
import sys
from unittest.mock import Mock

import tensorflow as tf, torch, triton
from tensorflow.python import pywrap_tfe

devices = [b"/physical_device:CPU:0", b"/physical_device:GPU:0"]
by_tensorflow = pywrap_tfe.TF_ListPhysicalDevices = Mock(return_value=devices)
by_pytorch = torch.cuda.is_available = torch.cuda.device_count = Mock(return_value=0)

import etamu_tf.torch
assert "sionna" not in sys.modules
assert not by_tensorflow.called and not by_pytorch.called

import sionna.phy
by_pytorch.reset_mock()
from etamu_tf.sionna import EtaMuChannel, EtaMuFlatFadingChannel, EtaMuTDL
assert not by_tensorflow.called and not by_pytorch.called

# The GPU is hidden even if the first op is not one of ours.
assert tf.constant(1.0) + 1 == 2
assert len(tf.config.list_physical_devices("GPU")) == 1 and not tf.config.get_visible_devices("GPU")
"""


def test_plain_pytorch_loads_no_sionna_and_no_import_starts_cuda(tmp_path):
    result = run(IMPORTS_BESIDE_A_GPU, tmp_path)
    assert result.returncode == 0, result.stderr
