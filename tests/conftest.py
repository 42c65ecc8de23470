import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def corpus():
    """The folder of public problems."""
    folder = os.environ.get("SYMDSS_CORPUS")
    if not folder:
        pytest.skip("SYMDSS_CORPUS is not set")
    return Path(folder)
