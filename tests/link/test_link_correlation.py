"""A link over correlated branches."""

import csv
import json

import numpy as np
import pytest
from scipy import linalg

from etamu_tf.cli import main
from etamu_tf.sionna import load_results, simulate_link

pytestmark = pytest.mark.links

SMALL = {"num_time_steps": 256, "batch_size": 1024, "levels_db": [-3, 0], "max_doppler": 200}


def test_one_command_draws_the_figure_with_its_theory(tmp_path, capsys):
    flags = "--eta 0.5 --mu 1 --branches 4 --correlation 0.7 --ebno-db -3 0 --levels-db -3 0"
    flags += " --time-steps 256 --batch-size 1024 --batches 16 --max-doppler 200 --quiet"
    main(["link", *flags.split(), "--out", str(tmp_path)])
    assert "4 branches, MRC, correlation 0.7" in capsys.readouterr().out
    result = load_results(tmp_path)
    assert (tmp_path / "report.png").exists() and result.settings["correlation"] == 0.7
    for name in "ber", "lcr", "afd":
        found, high, theory = (getattr(result, name + x) for x in ("", "_high", "_theory"))
        assert np.all(abs(found - theory) < 2 * (high - found)) and np.all(high < 1.025 * found)


def test_a_complex_matrix_is_stored_and_repeats_its_run(tmp_path):
    matrix = linalg.toeplitz((0.5 + 0.6j) ** np.arange(3))
    first = simulate_link(
        0.5, 1, correlation=matrix, ebno_db=0, num_batches=1, out=tmp_path, **SMALL
    )
    stored = json.loads((tmp_path / "results.json").read_text())["settings"]
    assert stored["num_branches"] == 3 and stored["correlation"]["imag"][1][0] == 0.6
    assert simulate_link(**stored).bit_errors == first.bit_errors
    with pytest.raises(ValueError, match="correlation was"):
        simulate_link(**stored | {"correlation": 0.5}, out=tmp_path)


@pytest.mark.parametrize(
    ("change", "power"),
    # The mean of the larger of two Rayleigh powers is 1 + √(1 − ρ²)/2.
    [({"combiner": "selection"}, 1.3), ({"mu": [0.5, 1.0]}, 2.0)],
)
def test_cells_stay_empty_where_there_is_no_theory(tmp_path, change, power):
    options = {"eta": 1, "mu": 0.5, "num_branches": 2, "correlation": 0.8, **SMALL, **change}
    result = simulate_link(**options, ebno_db=0, num_batches=1, out=tmp_path)
    np.testing.assert_allclose(result.rms**2, power, rtol=4 / 2**9)
    for file, names in ("ber.csv", ["ber"]), ("crossings.csv", ["lcr", "afd"]):
        for row in csv.DictReader((tmp_path / file).read_text().splitlines()):
            assert all(row[x + "_theory"] == "" and float(row[x]) > 0 for x in names)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"correlation": 1.2}, "correlation must be .*-1.* 1; got 1.2"),
        ({"num_branches": None}, "correlation 0.7 needs 2 or more branches"),
        ({"correlation": np.eye(3)}, "one row per branch; got 3 rows with num_branches 2"),
        ({"correlation": [0.5, 0.5]}, "correlation must be a number, or one matrix"),
        ({"correlation": [[1, 0.5], [0.4, 1]]}, "correlation must be Hermitian"),
        ({"correlation": [[1, 0.5], [1]]}, "correlation must be a rectangular array"),
        ({"max_doppler": [10, 20]}, "correlated branches must share one max_doppler"),
    ],
)
def test_a_bad_correlation_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        simulate_link(0.5, 1.0, **{"num_branches": 2, "correlation": 0.7, **change})
