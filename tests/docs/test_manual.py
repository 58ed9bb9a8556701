"""The snippets of the manual and the docstring examples run, and the links lead somewhere."""

import doctest
import importlib
import inspect
import json
import pkgutil
import re
import shlex
from pathlib import Path

import pytest
import signatures

from etamu_tf.cli import main
from etamu_tf.fading import write_gains

pytestmark = pytest.mark.docs

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = ["etamu_tf" + suffix for suffix in signatures.MODULES[1:]]
MODULES = [
    module.name
    for name in ("etamu_tf", "etamu_tf.layers")
    for module in pkgutil.walk_packages(importlib.import_module(name).__path__, name + ".")
    # tests/sionna2 runs the examples that need PyTorch.
    if not re.search(r"__main__|torch|_bridge|_sionna2", module.name)
]
SMALL = {"link": ["--batches=1", "--batch-size=2", "--time-steps=64", "--quiet"]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    words = [shlex.split(line, comments=True) for line in lines if re.match(r"(\S*/)?etamu ", line)]
    # tests/paper/test_paper.py runs `etamu paper`.
    return [w[1:] + SMALL.get(w[1], []) for w in words if w[1] != "paper"]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") or commands(p)], ids=lambda page: page.stem
)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for number, block in enumerate(blocks(page, "python")):
        (script := tmp_path / f"block{number}.py").write_text(block, "utf-8")  # AutoGraph reads it
        exec(compile(block, script, "exec"), namespace)
    for arguments in commands(page):
        assert main(arguments) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor.startswith("etamu_tf."):  # Sphinx links it to the reference
            assert callable(pkgutil.resolve_name(anchor))
        elif anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_docstring_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 100


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example(name):
    module = importlib.import_module(name)
    for public in module.__all__:
        value = getattr(module, public)
        if inspect.isfunction(value) or inspect.isclass(value):
            assert ">>>" in (value.__doc__ or ""), public


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_docstring_has_its_arguments_its_result_and_its_errors(name):
    signatures.assert_documented(name)


def test_the_sigmf_extension_documents_every_field(tmp_path):
    page = (ROOT / "docs" / "etamu.sigmf-ext.md").read_text("utf-8")
    for number, doppler in enumerate(({}, {"speed": 3.0, "carrier_frequency": 3e9})):
        write_gains(path := tmp_path / f"{number}.sigmf-meta", 1, 1, num_time_steps=8, **doppler)
        fields = json.loads(path.read_text())["global"]
        own = [key.removeprefix("etamu:") for key in fields if key.startswith("etamu:")]
        assert [x for x in (*own, *fields["etamu:settings"]) if f"| `{x}` |" not in page] == []
        assert f"v{fields['core:extensions'][0]['version']}" in page


def test_the_link_page_has_every_flag():
    page = (ROOT / "docs" / "commands.md").read_text("utf-8")
    assert [flag for flag in signatures.flags()["link"] if f"`{flag}" not in page] == ["-h"]
