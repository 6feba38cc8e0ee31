import pytest


@pytest.fixture(autouse=True)
def _threads_for_any_problem(monkeypatch):
    monkeypatch.setattr("rerank.tuning.tuner._FEWEST_FOR_THREADS", 0)
