"""A cluster whose hosts are network namespaces, and whose workers cannot see the user's files.

The namespaces are joined only to each other, so nothing here can reach the machine's own network.
"""

import os
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest

from rerank import Reranker
from support import cli, finished, noisy_lists, numbers, plugin_text, wait_until, write_experiment

pytestmark = pytest.mark.services

pytest.importorskip("distributed")

SCHEDULER = "tcp://192.0.2.1:8786"
WORKERS = ("killed", "cut", "spared")
# By default Dask takes half a minute to give up on a silent host. It allows no less than this.
IMPATIENT = {f"DASK_DISTRIBUTED__COMM__TIMEOUTS__{kind}": "11s" for kind in ("TCP", "CONNECT")}

# Each worker stays in its first task until the two that are doomed have one too.
MEETING = """
import os, pathlib, time
def meet():
    if host := os.environ.get("TEST_HOST"):
        assert not os.listdir({hidden!r})
        pathlib.Path({marks!r}, host + ".met").touch()
        while host != "spared" or not pathlib.Path({marks!r}, "go").exists():
            time.sleep(0.05)
"""


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True, text=True)


class Hosts(ExitStack):
    """The scheduler and the user are on `hub`, whose bridge has a cable to each worker."""

    def __init__(self, folder, hidden):
        super().__init__()
        self.folder, self.hidden, self.processes = folder, hidden, {}
        self.names = {host: f"rerank-{os.getpid()}-{host}" for host in ("hub", *WORKERS)}

    def wire(self):
        for name in self.names.values():
            ip("netns", "add", name)
            self.callback(ip, "netns", "delete", name)
            ip("-n", name, "link", "set", "lo", "up")
        hub = self.names["hub"]
        ip("-n", hub, "link", "add", "net", "type", "bridge")
        for host in WORKERS:
            peer = ["peer", "name", "net", "netns", self.names[host]]
            ip("-n", hub, "link", "add", host, "type", "veth", *peer)
            ip("-n", hub, "link", "set", host, "master", "net", "up")
        for number, name in enumerate(self.names.values(), 1):
            ip("-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "net")
            ip("-n", name, "link", "set", "net", "up")
        ip("netns", "exec", hub, *self._blind(), "true")

    def boot(self):
        self._dask("hub", [], "scheduler", "--host", "192.0.2.1")
        for number, host in enumerate(WORKERS, 2):
            options = ["--host", f"192.0.2.{number}", "--no-nanny", "--nthreads", "1"]
            self._dask(host, self._blind(), "worker", SCHEDULER, *options)
        logs = [self.folder / f"{host}.log" for host in WORKERS]
        wait_until(lambda: all("Registered to" in log.read_text() for log in logs))

    def rerank(self, *words):
        command = [Path(sys.executable).with_name("rerank"), *words, "--scheduler", SCHEDULER]
        return self._start("hub", command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    def break_two(self, *commands):
        """Once all are at work on the commands, one worker is killed and one loses its cable."""
        marks = [self.folder / f"{host}.met" for host in WORKERS]
        wait_until(lambda: all(map(Path.exists, marks)) or any(c.poll() for c in commands))
        end(self.processes["killed"])
        ip("-n", self.names["hub"], "link", "set", "cut", "down")
        (self.folder / "go").touch()

    def _blind(self):
        script = 'mount -t tmpfs tmpfs "$0" && exec "$@"'
        return ["unshare", "--mount", "sh", "-c", script, str(self.hidden)]

    def _dask(self, host, before, kind, *options):
        command = [*before, sys.executable, "-m", f"distributed.cli.dask_{kind}", *options]
        env = os.environ | IMPATIENT | {"TEST_HOST": host, "TMPDIR": str(self.folder)}
        with (self.folder / f"{host}.log").open("w") as log:
            self.processes[host] = self._start(
                host, [*command, "--no-dashboard"], env=env, cwd=self.folder, stderr=log
            )

    def _start(self, host, command, **options):
        command = ["ip", "netns", "exec", self.names[host], *map(str, command)]
        self.callback(end, process := subprocess.Popen(command, text=True, **options))
        return process


def end(process):
    children = psutil.Process(process.pid).children(True) if process.poll() is None else []
    for member in [process, *children]:
        with suppress(psutil.NoSuchProcess):
            member.kill()
    process.wait()


@pytest.fixture
def hosts(tmp_path, tmp_path_factory, write):
    with Hosts(tmp_path_factory.mktemp("hosts"), tmp_path) as hosts:
        try:
            hosts.wire()
        except (OSError, subprocess.CalledProcessError) as error:
            cause = getattr(error, "stderr", error)
            pytest.skip(f"making namespaces takes Linux, root and iproute2: {cause}")
        write("plugins/_meeting.py", MEETING.format(hidden=str(tmp_path), marks=str(hosts.folder)))
        hosts.boot()
        yield hosts


def counter(write, word):
    value = f"hyp.rank == 0 and meet() or hyp.tokens.count({word!r})"
    return write(f"plugins/{word}.py", plugin_text(word, value, "from _meeting import meet"))


def test_the_table_is_that_of_one_machine(hosts, tmp_path, write):
    path = write_experiment(tmp_path, "[bakeoff]\nrepeats = 1\nfolds = 2\n")
    for word in ("oops", "w1", "w2", "w3"):
        counter(write, word)
    options = ["bakeoff", path, "-f", tmp_path / "plugins", "-f", "model1", "--json"]
    hosts.break_two(process := hosts.rerank(*options))
    spread = finished(process).json()
    assert {row["status"] for row in spread["rows"]} == {"ok"}
    assert numbers(spread) == numbers(cli(*options, "--work", tmp_path / "local").json())


def test_a_long_file_gets_the_answers_and_scores_of_one_machine(hosts, tmp_path, write):
    plugin, (lists, references) = counter(write, "oops"), noisy_lists(0)
    reranker = Reranker([plugin], selection="all", resamples=0, ranker="ridge")
    reranker.fit(lists, references).save(tmp_path / "saved")
    texts = lists.exact_texts()
    rows = (
        f"{n // 4} ||| {texts[n % len(texts)]} {'x' * 2000} ||| Good={n % 7} Noise={n % 5} ||| 0\n"
        for n in range(12_000)
    )
    path = write("long.nbest", "".join(rows))
    commands = [["apply", path, "-w", tmp_path / "saved"], ["score", path, "-f", plugin]]
    processes = [hosts.rerank(*words, "-o", tmp_path / words[0]) for words in commands]
    hosts.break_two(*processes)
    for words, process in zip(commands, processes, strict=True):
        run = finished(process)
        assert (run.code, "warning: the lists are read whole" in run.err) == (0, False), run.err
        assert (tmp_path / words[0]).read_text() == cli(*words, "-o", "-", "--whole").out
