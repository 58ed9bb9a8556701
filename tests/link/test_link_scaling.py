"""Real processes: logical devices, a cluster on loopback, and a run that is killed.

The workers address only 127.0.0.1, but TensorFlow opens their ports on every interface.
"""

import contextlib
import json
import os
import subprocess
import sys
import time

import loopback
import pytest

from etamu_tf.sionna import load_results, simulate_link

pytestmark = pytest.mark.links

# An odd number of batches leaves one replica spare in the last round.
SETTINGS = {"ebno_db": [0, 2, 4, 6], "num_time_steps": 64, "batch_size": 8, "num_batches": 101}
# The first two points reach it early.
SETTINGS["relative_error"] = 0.035
COMMAND = [
    *(sys.executable, "-m", "etamu_tf", "link", "--eta", "0.5", "--mu", "1", "--quiet"),
    *("--ebno-db", "0", "2", "4", "6", "--time-steps", "64", "--batch-size", "8"),
    *("--batches", "101", "--relative-error", "0.035"),
]
PATIENCE = 240

TWO_DEVICES = f"""
import os, signal, sys
import tensorflow as tf
from etamu_tf import _files as files
from etamu_tf.sionna import simulate_link

cpu = tf.config.list_physical_devices("CPU")[0]
tf.config.set_visible_devices([], "GPU")
tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
strategy = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
assert strategy.num_replicas_in_sync == 2

def write_csv(path, columns):
    if len(columns.get("ber", [])) == 2:
        os.kill(os.getpid(), signal.SIGKILL)

files.write_csv = write_csv
simulate_link(0.5, 1, **{SETTINGS}, strategy=strategy, out=sys.argv[1])
"""


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    simulate_link(0.5, 1, **SETTINGS, out=folder)
    return folder


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """The folder of a run on two devices that died between its second point's files."""
    folder = tmp_path_factory.mktemp("killed")
    command = [sys.executable, "-c", TWO_DEVICES, str(folder)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == -9, done.stderr
    return folder, load_results(folder)


def run_cluster(*options):
    """Run a worker with each list of options. Returns (status, stdout, stderr) for each."""
    cluster = {"worker": loopback.free_addresses(len(options))}
    hidden = ("tf_cpp_min_log_level", "http_proxy", "https_proxy", "grpc_proxy")
    environment = {k: v for k, v in os.environ.items() if k.lower() not in hidden}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with contextlib.ExitStack() as stack:
        workers = []
        for index, own in enumerate(options):
            config = json.dumps({"cluster": cluster, "task": {"type": "worker", "index": index}})
            env = {**environment, "TF_CONFIG": config, "CUDA_VISIBLE_DEVICES": ""}
            workers.append(
                stack.enter_context(subprocess.Popen([*COMMAND, *own], env=env, **pipes))
            )
            stack.callback(workers[-1].kill)
        deadline = time.monotonic() + PATIENCE
        texts = [worker.communicate(timeout=deadline - time.monotonic()) for worker in workers]
        return [(worker.returncode, *text) for worker, text in zip(workers, texts, strict=True)]


def test_two_logical_devices_count_exactly_what_one_does(alone, killed):
    # Equality also shows that the replicas drew different batches, as one device does in turn.
    expected, (_, result) = load_results(alone), killed
    assert result.bit_errors.tolist() == expected.bit_errors[:2].tolist()
    assert result.ber_high.tolist() == expected.ber_high[:2].tolist()
    assert result.num_blocks[0] < result.num_blocks[1] < 808


def test_two_workers_finish_a_killed_run_with_the_numbers_of_one_process(alone, killed, tmp_path):
    folder, unused = killed[0], tmp_path / "unused"
    chief, other = run_cluster(["--out", str(folder)], ["--out", str(unused)])
    assert (chief[0], chief[2]) == (0, "")
    assert str(load_results(alone)) in chief[1]
    assert other == (0, "", "")
    assert not unused.exists()
    for name in ("results.json", "ber.csv", "crossings.csv"):
        assert (folder / name).read_text() == (alone / name).read_text()


def test_workers_with_different_settings_both_stop():
    for status, _, errors in run_cluster([], ["--seed", "1"]):
        assert status == 2
        assert "every worker must run with the same settings" in errors
