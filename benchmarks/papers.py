"""The recipes of the five papers on one corpus, with the settings behind the published figures.

`gimpel2008-german` translates from English into the corpus's other language, and
`gimpel2008-domains` adds Kyoto's training text to Tanaka's, or Tanaka's to Kyoto's. Everything is
cached in --work, so a run that is stopped goes on where it was.
"""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

from harness import LANGUAGES, RERANK, run, training_file
from rerank.runtime.files import read_lines
from rerank.runtime.outputs import write_lines

RECIPES = ["shen2008", "shen2009", "he2008", "gimpel2008", "och2004"]
# Kyoto's lists are shorter, to keep the syntactic features of och2004 within hours.
LIST_SIZES = {"kyoto-ja-en": 200}
OTHER_DOMAIN = {"kyoto-ja-en": "tanaka-ja-en", "tanaka-ja-en": "kyoto-ja-en"}


def experiment(
    args: argparse.Namespace,
    corpus: str,
    recipe: str,
    pairs: int | None = None,
    decoder: Sequence[str] = (),
) -> Path:
    """With at most `pairs` of the training text, and with more keys of [decoder] as KEY=VALUE."""
    data, here = args.data.resolve(), args.work.resolve() / corpus
    here.mkdir(parents=True, exist_ok=True)
    text, languages = data / "corpora" / corpus, [LANGUAGES[corpus], "en"]
    source, target = languages[::-1] if recipe == "gimpel2008-german" else languages
    train = {side: thinned(training_file(text, side), pairs, here) for side in languages}
    lines = ["work = 'exp.work'", "[train]"]
    lines += [f"source = '{train[source]}'", f"target = '{train[target]}'"]
    for split in ("dev", "test"):
        lines += [f"[{split}]", f"source = '{text}/{split}.{source}'"]
        lines += [f"references = {sorted(map(str, text.glob(f'{split}.{target}*')))}"]
    lines += ["[metric]", "tokenize = 'none'", "[bakeoff]", "repeats = 1", "[syntax]"]
    for side, language in (("source", source), ("target", target)):
        name = "en_ewt-ud-train" if language == "en" else f"{language}_*"
        treebanks = sorted(map(str, data.glob(f"treebanks/{name}.conllu.xz")))
        lines += [f"{side}_treebank = {treebanks}"]
    # Och et al. have four language models, of four texts. The first is the corpus's own.
    others = [name for name in LANGUAGES if name != corpus and recipe == "och2004"]
    texts = [training_file(data / "corpora" / name, "en") for name in others]
    models = ", ".join(["{ order = 3 }", *(f"{{ text = '{text}' }}" for text in texts)])
    keys = {"optimizer": "'expected-bleu'", "rounds": 4, "n": LIST_SIZES.get(corpus, 1000)}
    keys |= {"language_models": f"[{models}]"} | dict(key.split("=", 1) for key in decoder)
    lines += ["[decoder]", *(f"{key} = {value}" for key, value in keys.items())]
    write_lines(here / f"{recipe}.toml", lines)
    return here / f"{recipe}.toml"


def thinned(path: Path, most: int | None, folder: Path) -> Path:
    """The file, or a copy in `folder` with `most` of its lines, evenly spaced."""
    if most is None or len(lines := read_lines(path)) <= most:
        return path
    copy = folder / f"{most}.{path.name.removesuffix('.xz')}"
    write_lines(copy, (lines[number * len(lines) // most] for number in range(most)))
    return copy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--work", type=Path, required=True, help="for caches and results")
    parser.add_argument("--corpus", choices=LANGUAGES, default="tanaka-ja-en")
    parser.add_argument("--main-claim", action="store_true", help="as for rerank recipe")
    for option in ("--seeds", "--jobs"):
        parser.add_argument(option, type=int, help="as for rerank recipe")
    parser.add_argument("--pairs", type=int, help="the most training pairs from one corpus")
    parser.add_argument(
        "--decoder", action="append", default=[], metavar="KEY=VALUE", help="a key of [decoder]"
    )
    parser.add_argument("recipes", nargs="*", default=RECIPES)
    args = parser.parse_args()
    if "gimpel2008-domains" in args.recipes and args.corpus not in OTHER_DOMAIN:
        parser.error(f"gimpel2008-domains takes the --corpus {' or '.join(OTHER_DOMAIN)}")
    for recipe in args.recipes:
        path = experiment(args, args.corpus, recipe, args.pairs, args.decoder)
        command = [RERANK, "recipe", recipe, path, *["--main-claim"] * args.main_claim]
        command += [f"--{key}={value}" for key in ("seeds", "jobs") if (value := vars(args)[key])]
        if recipe == "gimpel2008-domains":
            command += ["--other", experiment(args, OTHER_DOMAIN[args.corpus], recipe, args.pairs)]
        done = run(*command, "--json", cwd=path.parent)
        path.with_suffix(".json").write_text(json.dumps(json.loads(done.out), indent=1))
        minutes = done.processor_seconds / 60
        print(f"{recipe}: {minutes:.0f} processor minutes, {done.megabytes:,.0f} MB")
        print(run(*command, cwd=path.parent).out, flush=True)


if __name__ == "__main__":
    main()
