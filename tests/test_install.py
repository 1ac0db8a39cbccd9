"""The packaged product works outside the checkout. Nothing is downloaded."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]


def run(*command, **keywords):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_demo_after_an_install(tmp_path, route):
    tree = tmp_path / "tree"
    for folder in ("aaa_core", "pipeline"):
        shutil.copytree(CHECKOUT / folder, tree / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(CHECKOUT / name, tree)

    # The new environment borrows our dependencies, but not our link to the checkout.
    venv.create(tmp_path / "env", symlinks=True)
    python = tmp_path / "env/bin/python"
    site = next((tmp_path / "env/lib").glob("*/site-packages"))
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    offline = "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir", "-q"
    if route == "wheel":
        run(sys.executable, "-m", "pip", "wheel", *offline, "-w", tmp_path, tree)
        package = next(tmp_path.glob("*.whl"))
    elif shutil.which("git"):
        run("git", "init", "-q", cwd=tree)
        run("git", "add", ".", cwd=tree)
        run(
            "git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-qm", "All", cwd=tree
        )
        package = f"git+file://{tree}"
    else:
        pytest.skip("git is not installed")
    run(python, "-m", "pip", "install", *offline, "--ignore-installed", "--no-compile", package, cwd=tmp_path)
    shutil.rmtree(tree)

    (tmp_path / "pipeline.py").write_text("raise SystemExit(1)  # a user's own module")
    where = run(python, "-c", "import aaa_pipeline; print(aaa_pipeline.__file__)", cwd=tmp_path)
    assert where.startswith(str(site))
    demo = "demo", "--responses", 10, "--engine", "numpy", "--workers", 1, "--json"
    assert json.loads(run(tmp_path / "env/bin/aaa", *demo, cwd=tmp_path))["quality"] == {"good": 10}
