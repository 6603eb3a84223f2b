"""Imports point one way: down the table in docs/architecture.md."""

import ast

import pytest

from tests.servers import ROOT, loaded_by

COMMON = {"arrays", "errors", "kernels", "secrets", "wording"}
DECLARED = {"tables", "readers", "site"}
PLANNING = DECLARED | {"warehouse", "models", "solvers", "planning"}
MAY_IMPORT = {
    "tables": set(),
    "models": set(),
    "solvers": set(),
    "readers": {"tables"},
    "site": {"tables", "readers"},
    "warehouse": DECLARED,
    "spark": DECLARED,
    "logs": DECLARED | {"spark"},
    "serving": DECLARED | {"warehouse", "solvers"},
    "planning": PLANNING,
    "evaluation": PLANNING | {"serving"},
    "standalone": PLANNING,
    "onboarding": PLANNING | {"spark", "logs"},
    "demo": DECLARED | {"evaluation"},
    "report": DECLARED | {"warehouse", "models", "planning", "evaluation"},
    "stages": PLANNING | {"spark", "logs", "evaluation", "serving"},
    "pipeline": DECLARED | {"warehouse", "spark", "serving", "planning", "evaluation", "report", "stages"},
    "service": DECLARED | {"warehouse", "logs", "planning", "serving"},
    "orchestration": DECLARED | {"warehouse", "logs", "stages", "pipeline"},
}
LIBRARY_USERS = {
    "pyspark": {"spark", "logs", "onboarding", "stages"},
    "airflow": {"orchestration"},
    "fastapi": {"service"},
    "starlette": {"service"},
    "typer": {"cli"},
    "rich": {"cli"},
}
LAYERS = sorted(path.parent.name for path in ROOT.glob("mediasched/*/__init__.py"))


def imports(layer):
    for file in (ROOT / "mediasched" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((file.name, f"{prefix}{alias.name}".split(".")) for alias in node.names)


@pytest.mark.parametrize("layer", [layer for layer in LAYERS if layer != "cli"])
def test_a_layer_imports_only_those_below_it(layer):
    allowed = MAY_IMPORT[layer] | COMMON | {layer}
    assert not [(file, name) for file, name in imports(layer) if name[0] == "mediasched" and name[1] not in allowed]


@pytest.mark.parametrize("layer", LAYERS)
def test_frameworks_stay_in_their_layers(layer):
    assert not [(file, name) for file, name in imports(layer) if layer not in LIBRARY_USERS.get(name[0], {layer})]


def test_help_loads_no_heavy_library():
    loaded = loaded_by("from mediasched.cli.app import build_app; build_app()")
    assert not loaded & {"pandas", "numpy", "pyarrow", "pyspark", "numba"}


def test_show_never_loads_spark(small_site):
    arguments = ["show", str(small_site.site_file), "traffic_minute", "--format", "csv"]
    loaded = loaded_by(f"from mediasched.cli.app import build_app; build_app()({arguments}, standalone_mode=False)")
    assert "minute,views" in loaded
    assert not loaded & {"pyspark", "numba"}
