"""What holds for every command, so that none has to see to it."""

from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Any

from typer.core import TyperCommand

from rerank.runtime.errors import RerankError

READING = "Options for reading the files"

_OUTPUTS = {"--output", "--nbest", "--trees"}
_INPUTS = {"ARPA", "FILE", "GRAMMAR", "MODEL", "REF", "WEIGHTS"}


class Command(TyperCommand):
    """Refuses an option that would be dropped, and runs with its `--jobs` and its inputs safe.

    Typer's own classes for the context and the formatter differ among its versions.
    """

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Under each `rich_help_panel`, which typer heeds only when it prints with rich."""
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if not (record := parameter.get_help_record(ctx)):
                continue
            if parameter.param_type_name == "argument":
                # Typer would add the Python type, as in `FILE <list[str]>`.
                sections["Arguments"].append((record[0].partition(" <")[0], record[1]))
            else:
                heading = getattr(parameter, "rich_help_panel", None) or "Options"
                sections.setdefault(heading, []).append(record)
        for heading, records in sections.items():
            if not records:
                continue
            with formatter.section(heading):
                if heading == READING and self.name != "inspect":
                    flags = ", ".join(spelt.split()[0] for spelt, _ in records)
                    formatter.write_text(f"{flags}. See `rerank inspect --help`.")
                else:
                    formatter.write_dl(records)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given: list[Any]
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, times in Counter(given).items():
            if times > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                ctx.fail(f"Option '{option.opts[0]}' takes one value, but is given {times} times.")
        # A pattern after -r must not turn all the references but the first into systems.
        systems, references = (values.get(name) or () for name in ("paths", "references"))
        for first, second in pairwise(args if self.name == "eval" and len(systems) > 1 else ()):
            if second in systems and any(first.endswith(name) for name in references):
                hint = "give -r before each reference, and several systems before the first -r"
                ctx.fail(f"Got unexpected extra argument ({second}); {hint}.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        from rerank.runtime.outputs import announce, guarded, protect
        from rerank.runtime.parallel import default_jobs

        outputs, inputs = list[Any](), list[Any]()
        for parameter in self.params:
            value = ctx.params.get(parameter.name)
            if _OUTPUTS.intersection(parameter.opts):
                outputs.append(value)
            elif _is_input(parameter, value):
                inputs += value if isinstance(value, list | tuple) else [value]
        if (table := ctx.params.get("table")) is not None:
            from rerank.runtime.sheets import check_export

            check_export(table)
        if ctx.params.get("as_json") and (table or "-" in outputs):
            raise RerankError(
                f"{'--table' if table else '-o -'} and --json would both write to stdout"
            )
        with default_jobs(ctx.params.get("jobs")), guarded():
            protect(*inputs)
            announce(*outputs)
            return super().invoke(ctx)


def _is_input(parameter: Any, value: Any) -> bool:
    """An argument, or an option that names a file. Outputs may go into an experiment's folder."""
    if parameter.metavar == "EXP":
        return bool(value) and not Path(value).is_dir()
    return parameter.param_type_name == "argument" or parameter.metavar in _INPUTS
