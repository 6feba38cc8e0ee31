import errno
import io
import json
import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank import RerankError
from rerank.runtime import mapped, storage
from rerank.runtime.arrays import frozen, record
from rerank.runtime.cache import ABSENT, Cache
from rerank.runtime.processes.isolation import Isolated, ResourceLimits, StoppedError

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's counts of memory")
PIECES = st.lists(st.lists(st.integers(-9, 9), max_size=12), max_size=8)


@pytest.fixture
def tiny(monkeypatch):
    monkeypatch.setattr(mapped, "LARGE_BYTES", 64)
    monkeypatch.setattr(mapped, "PIECE_BYTES", 50)
    monkeypatch.setattr(mapped, "_MOST_RESIDENT_BYTES", 0)
    monkeypatch.setattr(mapped, "_warned", set())


@pytest.mark.usefixtures("tiny")
@given(PIECES)
def test_pieces_are_joined_as_lists_are(pieces):
    whole, expected = mapped.joined(map(np.array, pieces), np.int32), sum(pieces, [])  # noqa: RUF017
    assert whole.tolist() == expected
    assert mapped.is_mapped(whole[1:]) == (not whole.flags.writeable) == (len(expected) >= 16)


@pytest.mark.usefixtures("tiny")
@given(PIECES, st.integers(0, 200))
def test_a_disk_that_fills_up_at_any_byte_loses_nothing(monkeypatch, tmp_path, pieces, room):
    class Small(io.FileIO):
        def write(self, data):
            if self.tell() == room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return super().write(data[: min(room - self.tell(), 30)])

    monkeypatch.setattr(mapped, "_new_file", lambda: Small(tmp_path / "disk", "w+"))
    assert mapped.joined(map(np.array, pieces), np.int32).tolist() == sum(pieces, [])  # noqa: RUF017


@pytest.mark.usefixtures("tiny")
def test_a_temporary_folder_that_cannot_be_used_is_one_warning(monkeypatch, tmp_path, caplog):
    monkeypatch.setenv("TMPDIR", str(tmp_path / "absent"))
    for _ in range(2):
        assert mapped.on_disk([np.arange(100)])[0].tolist() == list(range(100))
    [message] = caplog.messages
    assert "absent (TMPDIR)" in message


@pytest.mark.usefixtures("tiny")
def test_the_last_of_a_disk_is_left_for_the_results(monkeypatch, caplog):
    monkeypatch.setattr(mapped, "_SPARE_BYTES", 1 << 60)
    assert not mapped.is_mapped(mapped.on_disk([np.arange(100)])[0])
    assert "nearly full" in caplog.text


@on_linux
@pytest.mark.usefixtures("tiny")
def test_files_have_no_name_go_with_their_arrays_and_leave_descriptors_over(monkeypatch, tmp_path):
    def open_here():
        links = (os.path.realpath(entry) for entry in os.scandir("/proc/self/fd"))
        return sum(link.startswith(str(tmp_path)) for link in links)

    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(os, "sysconf", lambda _: 400)
    arrays = [mapped.on_disk([np.full(100, number)])[0] for number in range(200)]
    assert [array[-1] for array in arrays] == list(range(200))
    assert 0 < open_here() <= 101
    assert not list(tmp_path.iterdir())
    del arrays
    assert open_here() == 0


@pytest.mark.usefixtures("tiny")
@pytest.mark.parametrize("spoil", ["remove", "replace", "truncate", "overwrite"])
def test_nothing_done_to_a_cache_entry_reaches_its_arrays(tmp_path, spoil):
    cache = Cache(tmp_path, on_disk=["step"])
    arrays = [cache.get("step", "key", lambda: np.arange(5000.0)) for _ in range(2)]
    entry = tmp_path / "step" / "key.npz"
    {
        "remove": entry.unlink,
        "replace": lambda: cache.put("step", "key", np.zeros(5000)),
        "truncate": lambda: entry.write_bytes(b""),
        "overwrite": lambda: entry.write_bytes(bytes(entry.stat().st_size)),
    }[spoil]()
    mapped.release_pages()
    for array in arrays:
        assert mapped.is_mapped(array)
        assert array.tolist() == list(range(5000))
    assert cache.get("other", "key", lambda: np.arange(5000.0)).flags.writeable


@pytest.mark.usefixtures("tiny")
def test_stored_arrays_of_any_layout_are_mapped_as_they_were(tmp_path):
    matrix = np.arange(60.0).reshape(12, 5)
    records = np.array([(n, n / 2) for n in range(20)], record(a=np.int8, b=np.float64))
    arrays = [matrix, matrix.T, matrix[:, ::2], matrix.astype(">i4"), matrix > 9, records]
    arrays += [np.array(3), np.empty((0, 4)), np.array(["some text"] * 9)]
    storage.save(tmp_path / "arrays.npz", arrays)
    loaded = storage.load(tmp_path / "arrays.npz", list, large_on_disk=True)
    for found in (loaded, storage.with_large_on_disk(arrays)):
        assert [(a.tolist(), a.dtype, a.shape) for a in found] == [
            (a.tolist(), a.dtype, a.shape) for a in arrays
        ]
        assert mapped.is_mapped(found[0])


@pytest.mark.usefixtures("tiny")
def test_a_damaged_array_is_never_mapped(tmp_path):
    path = tmp_path / "step" / "key.npz"
    storage.save(path, np.arange(5000))
    whole = path.read_bytes()
    for damaged in (whole.replace(b"(5000,)", b"(4000,)"), whole[:9000] + b"x" + whole[9001:]):
        path.write_bytes(damaged)
        with pytest.raises(RerankError, match="damaged"):
            storage.load(path, object, large_on_disk=True)
        assert Cache(tmp_path, on_disk=["step"]).find("step", "key") is ABSENT


@pytest.mark.parametrize("fork", [True, False])
def test_a_large_result_of_another_process_arrives_mapped(fork):
    def make(size):
        return [frozen(np.arange(size)), np.ones(size), frozen(np.arange(size).reshape(2, -1) * 2)]

    size = mapped.LARGE_BYTES // 8 + 2
    found = Isolated(partial(make, size), ResourceLimits(), fork=fork).result()
    assert list(map(mapped.is_mapped, found)) == [True, False, True]
    assert all(map(np.array_equal, found, make(size)))


@on_linux
def test_reading_mapped_lists_does_not_count_toward_a_memory_limit():
    array, limits = mapped.on_disk([np.ones(20_000_000)])[0], ResourceLimits(gigabytes=0.05)
    total = Isolated(lambda: sum(array.sum() for _ in range(30)), limits).result()
    assert total == 30 * len(array)
    with pytest.raises(StoppedError, match="memory limit"):
        Isolated(lambda: [array.copy() for _ in range(30)], limits).result()


@on_linux
def test_an_array_larger_than_the_memory_allowed_is_built_stored_and_loaded(tmp_path):
    program = """
import resource, sys, numpy as np, psutil
from rerank.runtime import mapped, storage
limit = psutil.Process().memory_info().data + 100_000_000
resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
storage.save(sys.argv[1], mapped.joined((np.full(100_000, n) for n in range(250)), np.int64))
print(storage.load(sys.argv[1], np.ndarray, large_on_disk=True).sum())
storage.load(sys.argv[1], np.ndarray)
"""
    command = [sys.executable, "-c", program, tmp_path / "large.npz"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert int(done.stdout) == 100_000 * sum(range(250))
    assert "MemoryError" in done.stderr


@pytest.mark.usefixtures("tiny")
def test_a_large_file_is_compressed_and_any_damage_to_it_is_noticed(tmp_path):
    array, path = np.arange(50_000) % 97, tmp_path / "array.npz"
    storage.save(path, array, plain_bytes=1000)
    whole = path.read_bytes()
    assert len(whole) < array.nbytes / 4
    assert json.loads(np.load(path)["meta"].tobytes())["version"] == storage.FORMAT_VERSION
    for is_mapped in (False, True):
        path.write_bytes(whole)
        assert np.array_equal(storage.load(path, np.ndarray, is_mapped), array)
        for place in range(70, 300, 10):
            path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
            with pytest.raises(RerankError, match="damaged"):
                storage.load(path, np.ndarray, is_mapped)
