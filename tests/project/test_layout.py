"""Imports run one way, as docs/architecture.md says."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "etamu_tf"
RANKS = {
    "analytic": 1,
    "fading": 1,
    "combining": 1,
    "measure": 2,
    "sionna": 3,
    "cli": 4,
    "layers": 5,
}
RANKS |= {"__main__": 4}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "part", sorted(p.name for p in PACKAGE.iterdir() if p.suffix == ".py" or p.name in RANKS)
)
def test_imports_run_one_way(part):
    own = part.removesuffix(".py")
    files = (PACKAGE / part).glob("*.py") if own == part else [PACKAGE / part]
    for path in files:
        for names in imports(path):
            assert names[0] != "sionna" or own == "sionna", path
            if names[0] == "etamu_tf" and names[1:] and names[1] in RANKS and names[1] != own:
                assert RANKS[names[1]] < RANKS.get(own, 0) or own == "__main__", (path, names)
