"""Reranking the WMT22 submissions: tuned on the even lines, scored on the odd ones.

It runs `rerank pool` and `rerank bakeoff -f consensus`, and sets the result beside the best single
system on the odd lines and beside plain chrF MBR.
"""

import argparse
import tempfile
from pathlib import Path

from rerank import References, choose, evaluate, read_lists, write_lists
from rerank.experiments import Reranker, run_bakeoff
from rerank.formats.pool import pool_files
from rerank.plugins.fitting import with_features
from rerank.plugins.registry import load
from rerank.runtime.files import read_lines, write_lines


def compare(data: Path, folder: Path) -> None:
    experiment = ""
    for split, first in (("dev", 0), ("test", 1)):
        for file in data.iterdir():
            write_lines(folder / split / file.name, read_lines(file)[first::2])
        systems = sorted((folder / split).glob("hyp.*"))
        references = sorted(map(str, (folder / split).glob("ref.*")))
        write_lists(pool_files(systems), folder / f"{split}.pool")
        experiment += f"[{split}]\nnbest = '{split}.pool'\nreferences = {references}\n"
    (folder / "exp.toml").write_text(experiment)
    results = run_bakeoff(folder / "exp.toml", ["consensus"])
    assert results.combination
    lists, gold = read_lists(folder / "test.pool"), References.read(references)
    best = max(map(read_lines, systems), key=lambda texts: evaluate(texts, gold, samples=1).score)
    scored = with_features(lists, load("consensus:utility=chrf"))
    print(f"\n{data.name}\n{results}\n")
    for name, texts in {
        "best system on test": best,
        "chrF MBR": lists.texts(choose(scored, {"consensus.chrf": 1})),
        "saved combination": Reranker.load(results.combination.saved).rerank(lists),
    }.items():
        found = evaluate(texts, gold, against=best)
        assert found.against
        print(f"{name:<20}{found.score:7.2f}{found.against.delta:+7.2f}  p {found.against.p:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds pools/")
    for data in sorted(parser.parse_args().data.glob("pools/*")):
        with tempfile.TemporaryDirectory() as folder:
            compare(data, Path(folder))


if __name__ == "__main__":
    main()
