import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["CVQKD_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    for name in ("CVQKD_SECRET", "CVQKD_DEBUG"):
        os.environ.pop(name, None)
