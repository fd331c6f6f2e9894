"""The version of the methods, which cached results and cluster workers must match."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
NUMERICAL_PACKAGES = ("numpy", "scipy", "PyWavelets", "neurokit2")


@cache
def find_method_version(root: Path = ROOT) -> str:
    """A hash of the code, the models and the numerical packages, so that nobody has to remember to raise a number."""
    digest = hashlib.sha256(" ".join(map(version, NUMERICAL_PACKAGES)).encode())
    for path in sorted([*root.glob("services/**/*.py"), *root.glob("models/*.*")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
