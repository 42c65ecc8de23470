import logging
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


class _Warnings(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.messages = []

    def emit(self, record):
        self.messages.append(self.format(record))


@pytest.fixture(autouse=True)
def logged_warnings():
    """`solve` survives an internal error with a warning. A test fails on one that is left."""
    handler, logger = _Warnings(), logging.getLogger("symdss")
    logger.addHandler(handler)
    yield handler.messages
    logger.removeHandler(handler)
    assert not handler.messages, "\n".join(handler.messages)


@pytest.fixture(scope="session")
def corpus():
    """The folder of public problems."""
    folder = os.environ.get("SYMDSS_CORPUS")
    if not folder:
        pytest.skip("SYMDSS_CORPUS is not set")
    return Path(folder)
