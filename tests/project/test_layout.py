"""The rules of docs/architecture.md that import-linter cannot see."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.quick

ROOT = Path(__file__).parents[2]
SOURCES = [path for name in ("etamu_tf", "layers") for path in (ROOT / name).rglob("*.py")]


def names_used(path):
    """Every dotted name of the project that a file imports, or reads from an imported module."""
    nodes, known = list(ast.walk(ast.parse(path.read_text("utf-8")))), {}
    for node in nodes:
        if isinstance(node, ast.Import):
            known |= {alias.asname or alias.name: alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            known |= {a.asname or a.name: f"{node.module}.{a.name}" for a in node.names}
    read = [n for n in nodes if isinstance(n, ast.Attribute) and ast.unparse(n.value) in known]
    names = [*known.values(), *(f"{known[ast.unparse(n.value)]}.{n.attr}" for n in read)]
    return [name.split(".")[1:] for name in names if name.startswith("etamu_tf.")]


def test_no_package_uses_a_private_name_of_another_or_the_layers():
    for path in SOURCES:
        own = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for package, *inner in names_used(path):
            assert package != "layers", path
            # The import contracts say which private modules may be used. Their private names never.
            is_module = (ROOT / "etamu_tf" / package / f"{''.join(inner[:1])}.py").exists()
            names = set(inner[1:] if is_module else inner) - {"_replace"}  # of a named tuple
            assert package == own or not any(x.startswith("_") for x in names), (path, inner)


def test_the_package_has_one_level_of_folders():
    assert max(len(path.relative_to(ROOT).parts) for path in SOURCES) == 3


def test_importing_the_packages_and_the_reader_loads_no_tensorflow():
    script = (
        "import sys; from etamu_tf import analytic, families, measure, read_trace, sionna;"
        "families.nakagami([1, 2]).mu;"
        "measure.load_fit, sionna.load_results, sionna.simulate_link;"
        "sys.exit('tensorflow' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
