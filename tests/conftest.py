import os
import shutil

# Tests run side by side on small matrices, where more BLAS threads only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("WORLDLINK_TOKEN", None)

import pytest
from hypothesis import settings

from tests.support.files import CASES, REFERENCE
from tests.support.models import Desk
from tests.support.postgres import Postgres, programs
from tests.support.processes import Processes, require

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def reference():
    if not (REFERENCE / "models").is_dir():
        pytest.skip(f"other people's models and data are not in {REFERENCE} (WORLDLINK_REFERENCE)")
    return REFERENCE


@pytest.fixture
def cases(tmp_path):
    """A copy of the small worlds, which a test may change."""
    return shutil.copytree(CASES, tmp_path / "cases")


@pytest.fixture
def linear(cases):
    return cases / "linear_world"


@pytest.fixture
def nonlinear(cases):
    return cases / "nonlinear_world"


@pytest.fixture
def linked(cases):
    return cases / "linked_world"


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path / "logs") as running:
        yield running


@pytest.fixture(scope="session")
def postgres():
    require(programs(), "PostgreSQL")
    with Postgres() as cluster:
        yield cluster


@pytest.fixture(params=["sqlite", "postgresql"])
def db(request, tmp_path):
    if request.param == "sqlite":
        return str(tmp_path / "rounds.db")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)
