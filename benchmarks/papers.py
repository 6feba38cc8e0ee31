"""The recipes of the five papers on one corpus, with the settings behind the published figures.

Everything is cached in --work, so a run that is stopped goes on where it was.
"""

import argparse
import json
from pathlib import Path

from harness import LANGUAGES, RERANK, located, run, training_file, write_experiment

RECIPES = ["shen2008", "shen2009", "he2008", "gimpel2008", "och2004"]
# Kyoto's lists are shorter, to keep the syntactic features of och2004 within hours.
LIST_SIZES = {"kyoto-ja-en": 200}
OTHER_DOMAIN = {"kyoto-ja-en": "tanaka-ja-en", "tanaka-ja-en": "kyoto-ja-en"}


def experiment(args: argparse.Namespace, corpus: str, recipe: str) -> Path:
    args = located(argparse.Namespace(data=args.data, work=args.work, corpus=corpus))
    (here := args.work.resolve() / corpus).mkdir(parents=True, exist_ok=True)
    path, treebanks = write_experiment(args, here, given_lists=False), args.data / "treebanks"
    source = sorted(map(str, treebanks.glob(f"{args.language}_*.conllu.xz")))
    target = [str(treebanks / "en_ewt-ud-train.conllu.xz")]
    # Och et al. have four language models, of four texts. The first is the corpus's own.
    others = [name for name in LANGUAGES if name != corpus and recipe == "och2004"]
    texts = [training_file(args.data / "corpora" / name, "en") for name in others]
    models = ", ".join(["{ order = 3 }", *(f"{{ text = '{text}' }}" for text in texts)])
    lines = ["[syntax]", f"source_treebank = {source}", f"target_treebank = {target}", "[decoder]"]
    lines += ["optimizer = 'expected-bleu'", "rounds = 4", f"n = {LIST_SIZES.get(corpus, 1000)}"]
    lines += [f"language_models = [{models}]", "[bakeoff]", "repeats = 1", ""]
    own = path.with_name(f"{recipe}.toml")
    own.write_text("\n".join(["work = 'exp.work'", path.read_text(), *lines]))
    return own


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=lambda path: Path(path).resolve(), required=True)
    parser.add_argument("--work", type=Path, required=True, help="for caches and results")
    parser.add_argument("--corpus", choices=LANGUAGES, default="tanaka-ja-en")
    parser.add_argument("--main-claim", action="store_true", help="as for rerank recipe")
    parser.add_argument("recipes", nargs="*", default=RECIPES)
    args = parser.parse_args()
    for recipe in args.recipes:
        path = experiment(args, args.corpus, recipe)
        command = [RERANK, "recipe", recipe, path, *["--main-claim"] * args.main_claim]
        if recipe == "gimpel2008-domains":
            command += ["--other", experiment(args, OTHER_DOMAIN[args.corpus], recipe)]
        done = run(*command, "--json", cwd=path.parent)
        path.with_suffix(".json").write_text(json.dumps(json.loads(done.out), indent=1))
        minutes = done.processor_seconds / 60
        print(f"{recipe}: {minutes:.0f} processor minutes, {done.megabytes:,.0f} MB")
        print(run(*command, cwd=path.parent).out, flush=True)


if __name__ == "__main__":
    main()
