import json
import os

import numpy as np
import pytest

from etamu_tf import _files as files, plot

pytestmark = pytest.mark.quick


def test_csv_keeps_numbers_exact_and_text_as_text(tmp_path):
    columns = {"=name": ["@a", "b,c", None], "x": np.array([-0.1, np.nan, 1 / 3])}
    files.write_csv(tmp_path / "a.csv", columns)
    assert (tmp_path / "a.csv").read_text() == "'=name,x\n'@a,-0.1\n\"b,c\",\n,0.3333333333333333\n"


def test_json_is_strict(tmp_path):
    files.write_json(tmp_path / "a.json", {"a": np.array([1, np.inf]), "b": (np.int64(2), np.nan)})
    assert json.loads((tmp_path / "a.json").read_text()) == {"a": [1, None], "b": [2, None]}


def test_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "a").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="cannot write .*a: No space left"):
        files.write_bytes(tmp_path / "a", b"new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_title_is_never_mathtext(tmp_path):
    figure, _ = plot.new_figure(title=r"trace $\nonsense{$.csv")
    plot.save(figure, tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
