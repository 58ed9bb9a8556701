"""Setuptools, run on a copy of this folder that also holds the sources from the folder above.

Setuptools packs nothing from outside its project's folder, and links would not survive Windows.
"""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from setuptools import build_meta

_HERE = Path(__file__).resolve().parent
# An unpacked source distribution has them beside this file.
_SOURCES = _HERE if (_HERE / "etamu_tf").exists() else _HERE.parent


@contextlib.contextmanager
def _in_copy() -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in "etamu_tf", "layers":
            shutil.copytree(_SOURCES / name, name, ignore=shutil.ignore_patterns("__pycache__"))
        for name in "LICENSE", "README.md":
            shutil.copy(_SOURCES / name, name)
        for name in "pyproject.toml", "backend.py", "etamu_tf.pth":
            shutil.copy(_HERE / name, name)
        Path("MANIFEST.in").write_text("include backend.py etamu_tf.pth\n")
        yield


def build_wheel(
    wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None
) -> str:
    target = str(Path(wheel_directory).resolve())
    with _in_copy():
        # Setuptools has no setting for a file beside the packages, but it packs all of this folder.
        Path("build/lib").mkdir(parents=True)
        shutil.copy("etamu_tf.pth", "build/lib")
        return build_meta.build_wheel(target, config_settings)


def build_sdist(sdist_directory: str, config_settings: Any = None) -> str:
    target = str(Path(sdist_directory).resolve())
    with _in_copy():
        return build_meta.build_sdist(target, config_settings)
