import inspect

import pytest

from rerank.runtime.parallel import requested_jobs, takes_jobs, thread_count, thread_map
from support import cli, plugin_text, write_experiment


def test_jobs_reach_nested_calls_and_threads_and_end_with_the_call():
    @takes_jobs
    def inner(jobs=None):
        return list(thread_map(lambda _: thread_count(), range(4)))

    @takes_jobs
    def outer(first, jobs=None):
        return inner(), inner(jobs=5), inner()

    assert outer(0, 3) == outer(0, jobs=3) == ([3] * 4, [5] * 4, [3] * 4)
    assert requested_jobs() is None
    assert list(inspect.signature(outer).parameters) == ["first", "jobs"]


@pytest.mark.parametrize("flags", [[], ["--no-isolate"]])
def test_the_flag_reaches_a_feature(tmp_path, write, flags):
    before = "from rerank.runtime.parallel import thread_count"
    plugin = write("threads.py", plugin_text("threads", "1 / (thread_count() == 7)", before))
    found = cli("try", plugin, "-e", write_experiment(tmp_path), "-j", 7, "--json", *flags).json()
    assert (found["rows"][0]["status"], requested_jobs()) == ("ok", None)
