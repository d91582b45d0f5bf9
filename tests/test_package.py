import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import lesionbench
from support.cohorts import write_cohort

ROOT = Path(__file__).parent.parent


def write_files(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


# With no flag, `build` makes the sdist and then the wheel from that.
@pytest.mark.parametrize("flags", [["--wheel"], []], ids=["from the checkout", "from the sdist"])
def test_the_wheel_holds_every_module_and_template_and_nothing_else(tmp_path, flags):
    source = tmp_path / "source"
    litter = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "runs", "dist")
    shutil.copytree(ROOT, source, ignore=litter)
    write_files(source, "new/__init__.py", "new/inner/__init__.py", "new/inner/static/a/b.svg")
    wanted = {
        path.relative_to(source).as_posix()
        for top in source.iterdir()
        if top.is_dir() and top.name not in ("docs", "tests", "tools") and any(top.rglob("*.py"))
        for path in top.rglob("*")
        if path.is_file()
    }
    wanted |= {path.name for path in source.glob("*.py")} - {"setup.py"} | {"py.typed"}
    write_files(
        source,
        "new/__pycache__/gone.cpython-311.pyc",
        "new/inner/__pycache__/kernel.py311.nbi",
        "runs/first/run.json",
        "cohort/mask.nii.gz",
        "build/lib/lesionbench/moved.py",
    )
    build = [sys.executable, "-P", "-m", "build", *flags, "--no-isolation", "-o", tmp_path]
    subprocess.run(build, cwd=source, check=True, capture_output=True)
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    assert {name for name in names if ".dist-info/" not in name} == {
        f"lesionbench/{name}" for name in wanted
    }


def test_an_image_is_built_from_every_folder_of_the_package():
    admitted = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    folders = {marker.parent.name for marker in ROOT.glob("*/__init__.py")}
    assert "cli" in folders
    assert folders <= set(admitted)


def test_every_public_name_resolves_and_is_typed():
    typed = re.findall(r"import (\w+) as \1", (ROOT / "__init__.py").read_text())
    assert sorted(typed) == lesionbench.__all__
    assert all(getattr(lesionbench, name).__name__ == name for name in typed)


@pytest.mark.parametrize("arguments", [["--help"], ["score", "a0/mask.nii.gz", "a1/mask.nii.gz"]])
def test_light_commands_import_nothing_heavy(tmp_path, arguments):
    write_cohort(tmp_path)
    command = [sys.executable, "-X", "importtime", "-m", "lesionbench", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "typer" in imported
    assert not imported & {"torch", "seaborn", "matplotlib", "pandas", "medpy"}
