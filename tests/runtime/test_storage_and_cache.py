import json
import subprocess
import sys
from collections import Counter, defaultdict

import numpy as np
import pytest

from rerank import NBestLists, RerankError
from rerank.runtime import storage
from rerank.runtime.cache import Cache
from rerank.runtime.code.fingerprint import code_hash
from support import noisy_lists


def test_plain_values_keep_their_types(tmp_path):
    value = {
        ("a", 1): Counter("abca"),
        "nested": [None, 1.5, {2, 3}, (True, "x"), frozenset("z")],
        "groups": defaultdict(list, a=[1]),
    }
    storage.save(tmp_path / "v.npz", value)
    loaded = storage.load(tmp_path / "v.npz", dict)
    assert loaded == value
    assert loaded["a", 1]["q"] == 0
    assert loaded["groups"]["new"] == []


def test_lists_come_back_whole(tmp_path):
    lists, _ = noisy_lists(0)
    storage.save(tmp_path / "l.npz", lists)
    loaded = storage.load(tmp_path / "l.npz", NBestLists)
    assert storage.digest(loaded) == storage.digest(lists)
    assert loaded.texts() == lists.texts()


@pytest.mark.parametrize("value", [object(), np.array([{}]), defaultdict(lambda: 1), [len]])
def test_nothing_is_pickled(tmp_path, value):
    with pytest.raises(storage.NotStorableError):
        storage.save(tmp_path / "v.npz", value)
    assert not list(tmp_path.iterdir())


def test_a_pickle_in_a_file_is_refused(tmp_path):
    meta = json.dumps({"version": 1, "value": {"array": 0}}).encode()
    np.savez(tmp_path / "v.npz", meta=np.frombuffer(meta, np.uint8), array0=np.array([{}]))
    with pytest.raises(RerankError, match="not a file that rerank stored"):
        storage.load(tmp_path / "v.npz", object)


def test_a_later_version_and_a_wrong_kind_are_named(tmp_path, monkeypatch):
    storage.save(tmp_path / "dict.npz", {})
    with pytest.raises(RerankError, match="expected stored lists, but it holds dict"):
        storage.load(tmp_path / "dict.npz", NBestLists)
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT_VERSION", 99)
        storage.save(tmp_path / "later.npz", {})
    with pytest.raises(RerankError, match=r"version is 99.*upgrade"):
        storage.load(tmp_path / "later.npz", dict)


def test_damage_anywhere_is_recomputed_or_harmless(tmp_path):
    cache, expected = Cache(tmp_path), np.arange(40)
    cache.get("step", "k", lambda: expected)
    cache.get("step", "k", lambda: pytest.fail("it was cached"))
    path = tmp_path / "step" / "k.npz"
    whole = path.read_bytes()
    for position in range(0, len(whole), 3):
        flipped = whole[:position] + bytes([whole[position] ^ 0xFF]) + whole[position + 1 :]
        for damaged in (flipped, whole[:position]):
            path.write_bytes(damaged)
            assert np.array_equal(cache.get("step", "k", lambda: expected), expected)
    assert len(cache.computed) > len(whole) // 3


def test_keys_follow_content():
    assert Cache.key(np.arange(3), "a") == Cache.key(np.arange(3), "a")
    others = [(np.arange(3), "b"), (np.arange(4), "a"), (np.arange(3, dtype=np.int32), "a")]
    assert len({Cache.key(*inputs) for inputs in [(np.arange(3), "a"), *others]}) == 4


def test_code_hash_follows_imports_and_nothing_else(write):
    plugin = write("plugin.py", "import json, helper\nfrom pack.inner import x\n")
    files = {"helper.py": "def f():\n    from deep import y\n", "deep.py": "y = 1\n"}
    files |= {"pack/__init__.py": "", "pack/inner.py": "from . import leaf\n", "pack/leaf.py": ""}
    for name, text in files.items():
        write(name, text)
    seen = [code_hash(plugin)]
    write("unrelated.py", "z = 1\n")
    assert code_hash(plugin) == seen[0]
    for name, text in files.items():
        write(name, text + "changed = True\n")
        seen.append(code_hash(plugin))
    assert len(set(seen)) == len(files) + 1


def test_a_kernel_is_recompiled_when_an_imported_helper_changes(write, tmp_path):
    helper = "from rerank.runtime.kernels import helper\n@helper\ndef value():\n    return {}\n"
    write(
        "main.py",
        "from rerank.runtime.kernels import kernel\nfrom other import value\n"
        "@kernel\ndef run():\n    return value()\nprint(run(), len(run.stats.cache_hits))\n",
    )
    outputs = []
    for number in (1, 1, 22):
        write("other.py", helper.format(number))
        command = [sys.executable, "-B", str(tmp_path / "main.py")]
        outputs.append(subprocess.check_output(command, text=True).split())
    assert outputs == [["1", "0"], ["1", "1"], ["22", "0"]]
