"""`etamu paper`."""

import contextlib
import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

from etamu_tf.cli import main


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["paper", "--out", str(folder), "--realisations", "1002"]) == 0
    tables = {n: pd.read_csv(folder / f"figure{n}.csv") for n in range(1, 7)}
    return folder, tables, printed.getvalue()


def test_every_figure_is_drawn_and_reported(run):
    folder, _, printed = run
    for number in range(1, 7):
        assert imread(folder / f"figure{number}.png").std() > 0.05
        assert f"Figure {number}, largest deviation" in printed


@pytest.mark.parametrize("number", [1, 2])
def test_curves_follow_the_printed_equations(run, number):
    table = run[1][number]
    assert_allclose(table[["lcr", "afd"]], table[["lcr_quadrature", "afd_quadrature"]], rtol=1e-9)


@pytest.mark.parametrize(("number", "name"), [(3, "lcr"), (4, "afd"), (5, "pcr")])
def test_simulation_meets_theory(run, number, name):
    table = run[1][number].query("reliable and crossings > 200")
    assert set(table["mu"]) == {0.5, 0.6, 1.0, 1.37}
    error = table[name] - table[f"{name}_theory"]
    deviation = (table[f"{name}_high"] - table[f"{name}_low"]) / (2 * 1.96)
    assert np.all(abs(error) < 4 * deviation)
    assert abs(np.average(error / table[name], weights=table["crossings"])) < 0.02


def test_figure_6_has_the_known_values(run):
    table = run[1][6].set_index(["b", "branches", "level_db"]).sort_index()
    assert_allclose(table.loc[(0.1, 2, -20), "lcr_exact"], 0.0033342722, rtol=1e-7)
    assert_allclose(table.loc[(0.6, 2, 0), "lcr_exact"], 1.0954720, rtol=1e-7)
    assert table.loc[0.6, "clamped"].all() and not table.loc[0.1, "clamped"].any()


@pytest.mark.parametrize("option", [("--realisations", "0"), ("--seed", "-1")])
def test_bad_options_are_refused_before_any_work(option, tmp_path, capsys):
    assert main(["paper", "--out", str(tmp_path / "new"), *option]) == 2
    assert f"{option[0]} must be an integer" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()
