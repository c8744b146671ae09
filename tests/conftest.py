from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of public recordings and reference values, which is not part of the repository."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the public recordings and reference values (../shared) are not beside this checkout")
    return SHARED
