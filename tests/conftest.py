"""Settings and fixtures for the whole suite."""

import importlib
import platform
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.bench import Bench

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=60,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")

collect_ignore = [] if sys.platform == "win32" else ["windows"]


@pytest.fixture(scope="session")
def shared():
    """Return the directory of third-party files, which is next to the checkout and never in it."""
    directory = Path(__file__).resolve().parents[2] / "shared"
    if not directory.is_dir():
        pytest.skip("there is no shared directory beside the checkout")
    return directory


@pytest.fixture(scope="session")
def pvlib():
    """Import pvlib. It cannot be installed on Python 3.15; on other versions its absence fails the test."""
    return pytest.importorskip("pvlib") if sys.version_info >= (3, 15) else importlib.import_module("pvlib")


@pytest.fixture
def bench(tmp_path, monkeypatch, capsys):
    return Bench(tmp_path / "mes \u00e9tudes", monkeypatch, capsys)


@pytest.fixture(scope="session")
def energyplus():
    """Return the real EnergyPlus. Where its wheel exists, a missing engine fails the test instead of skipping it."""
    from rea_sim.simulators.energyplus import installation

    libc, version = platform.libc_ver()
    linux = libc == "glibc" and tuple(map(int, version.split(".")[:2])) >= (2, 35) and platform.machine() == "x86_64"
    if not linux and (sys.platform, platform.machine()) != ("win32", "AMD64"):
        pytest.skip("there is no EnergyPlus wheel for this platform")
    return installation.find_installation(version="25.2")
