"""Fixtures for the whole suite."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Kernels compile inside the first example, so no deadline can hold.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real networks and R's answers on them."""
    folder = os.environ.get("NEOHERGM_TEST_DATA")
    if not folder:
        pytest.skip("NEOHERGM_TEST_DATA does not name the folder of real networks")
    return Path(folder).resolve()
