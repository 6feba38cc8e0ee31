"""A run's record, for reading."""

from collections.abc import Iterator
from typing import Any

from rerank.experiments.runs.record import Run
from rerank.metrics.titles import metric_title
from rerank.runtime.sheets import change, p_value, printable


def run_text(run: Run) -> str:
    found = run.outcome
    result = f"failed: {run.reason}"
    if found.ci is not None and found.p is not None:
        result = (
            f"{metric_title(run.metric)} dev {found.dev:.2f}, test {found.test:.2f}, delta "
            f"{found.delta:+z.2f} {change(*found.ci)}, p {p_value(found.p)} before correction"
        )
    if run.before and found.gain_ci:
        result += f"; {found.gain:+z.2f} {change(*found.gain_ci)} against {run.before.name}"
    facts = [
        ("run", f"{run.id}, of {run.feature}"),
        ("by", f"{run.author}, {run.time:%Y-%m-%d %H:%M:%S %Z}, in {run.command}"),
        ("result", result),
        ("board", f"{run.board}, {run.signature}"),
        ("tuner", f"{run.optimizer}, --seed {run.seed}"),
        ("versions", ", ".join(f"{name} {version}" for name, version in run.versions.items())),
        *(("data", f"{str(f['sha256'])[:12]}  {f['path']}") for f in _files(run.settings)),
        *(("plugin", f"{(p.hash or 'no hash')[:12]}  {p.name} ({p.origin})") for p in run.plugins),
        *(("model", f"{at}  {name}") for p in run.plugins for name, at in p.versions.items() if at),
    ]
    lines = [f"{name:9}{text}" for name, text in facts]
    for plugin in run.plugins:
        sources = {name: file.text for name, file in plugin.files.items() if name.endswith(".py")}
        for name, text in (sources or {plugin.name: plugin.source}).items():
            lines += ["", f"# {name}", *text.expandtabs().splitlines()] if text else []
    return "\n".join(map(printable, lines))


def _files(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict) and value.keys() == {"path", "sha256"}:
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _files(item)
