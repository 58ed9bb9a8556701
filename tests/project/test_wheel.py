"""The wheel holds the whole product, and runs the main job outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_wheel_runs_the_link(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("etamu_tf", "layers"):
        shutil.copytree(ROOT / folder, source / folder)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", source]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next((source / "dist").glob("*.whl"))) as wheel:
        wheel.extractall(site)
    packed = {p.relative_to(site).as_posix() for p in site.rglob("*.py*")}
    sources = [p for n in ("etamu_tf", "layers") for p in (ROOT / n).rglob("*.py*")]
    paths = (p.relative_to(ROOT).as_posix() for p in sources if p.suffix != ".pyc")
    assert packed == {"etamu_tf/" + path.removeprefix("etamu_tf/") for path in paths}

    script = (
        "import sys, etamu_tf.layers as layers; from etamu_tf.cli import main;"
        "print(layers.__file__);"
        "sys.exit(main('link --eta 0.5 --mu 1 --batches 1 --time-steps 8 --out run'.split()))"
    )
    environment = {**os.environ, "PYTHONPATH": str(site)}
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout.startswith(str(site)) and (tmp_path / "run" / "report.png").exists()


def test_the_package_for_sionna_2_differs_only_in_what_sionna_2_needs():
    first, second = (
        tomllib.loads((ROOT / x / "pyproject.toml").read_text("utf-8"))["project"]
        for x in ("", "sionna2")
    )
    ours, theirs = (set(x.pop("dependencies")) for x in (first, second))
    names = [{re.match(r"\w+", x)[0] for x in only} for only in (ours - theirs, theirs - ours)]
    assert names == [{"tensorflow", "numpy", "h5py", "sionna"}, {"tensorflow", "numpy", "h5py"}]
    assert second.items() <= first.items()
