import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("lmiform", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("lmiform")


@pytest.fixture(scope="session")
def data():
    """The folder with slicot/, sdplib/ and touchstone/."""
    folder = os.environ.get("LMIFORM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the benchmark data: set LMIFORM_DATA to the folder with slicot/ and sdplib/")
    return Path(folder)
