"""Finds the packages, which pyproject.toml cannot do across several source folders."""

from setuptools import find_packages, setup

FOLDERS = {
    "rerank": "rerank",
    "rerank.baseline_decoder": "baseline_decoder",
    "rerank.experiments": "experiments",
    "rerank.features": "features",
    "rerank.oracles": "oracles",
}
INNER = [f"{name}.{inner}" for name, folder in FOLDERS.items() for inner in find_packages(folder)]

setup(package_dir=FOLDERS, packages=[*FOLDERS, *INNER])
