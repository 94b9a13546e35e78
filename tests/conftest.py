from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """Published scenes and workspaces, where a copy lies beside the checkout."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("the published scenes are not beside this checkout")
    return SHARED


def pytest_addoption(parser):
    parser.addoption(
        "--store-numbers", action="store_true", help="on a release: store what its program gives"
    )
