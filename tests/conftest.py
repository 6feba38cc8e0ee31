import gc
import logging
import os

import pytest
from hypothesis import HealthCheck, settings

from mock_server import serving
from support import DATA, finished, started

# As in the command: idle BLAS threads do not spin, and garbage is collected less often.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
gc.set_threshold(50_000)

# Seeded, and with no deadline, since a first example may compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    if not DATA.is_dir():
        for item in items:
            if item.get_closest_marker("corpora"):
                item.add_marker(pytest.mark.skip(reason="../shared/data is absent"))


@pytest.fixture(autouse=True)
def _quiet_logger():
    """The command line sets up the logger for its process, which here is shared."""
    yield
    log = logging.getLogger("rerank")
    log.handlers.clear()
    log.setLevel(logging.NOTSET)


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's folder and its results."""
    folder = tmp_path_factory.mktemp("demo") / "rerank-demo"
    return folder, finished(started("demo", "--json", cwd=folder.parent)).json()


@pytest.fixture
def server(monkeypatch):
    """A mock of a language model's server."""
    monkeypatch.delenv("RERANK_API_KEY", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving() as server:
        yield server
