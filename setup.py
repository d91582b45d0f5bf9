"""Tells setuptools what the package holds, which pyproject.toml cannot for a root package.

It is the modules here, and each folder that has an `__init__.py`, with all that is in it.
"""

from tempfile import TemporaryDirectory

from setuptools import find_packages, setup

subpackages = [f"lesionbench.{name}" for name in find_packages()]

# setuptools never empties build/, so a module that has since moved would be installed twice.
with TemporaryDirectory() as build:
    setup(
        package_dir={"lesionbench": "."},
        packages=["lesionbench", *subpackages],
        package_data={"lesionbench": ["py.typed"]} | {name: ["**/*"] for name in subpackages},
        exclude_package_data={"": ["*.pyc", "*.nbi", "*.nbc"]},
        options={"build": {"build_base": build}},
        # Keeps this file out of the wheel.
        script_name="setup.py",
    )
