"""Every metric and built-in feature, and `fit`, `predict` and `select`, after a first call."""

import argparse
import runpy
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

from rapidfuzz.distance import Levenshtein

from rerank import (
    Bitext,
    NBestLists,
    References,
    Reranker,
    Sentences,
    get_metric,
    read_references,
)
from rerank.experiments import generate
from rerank.metrics.registry import METRICS
from rerank.models.alignment import Aligner
from rerank.models.ngram import train_ngram_model, write_arpa
from rerank.models.syntax import train_annotator
from rerank.plugins import fitting, scoring
from rerank.plugins.needs import Supplies
from rerank.plugins.registry import installed, load
from rerank.reranking.examples import Examples
from rerank.reranking.training_lists import training_lists
from timing.shapes import SHAPES, TRAINING_PAIRS, USUAL, Row, in_child, made, pairs

Work = Callable[[], object]
GPT, T5 = "distilbert/distilgpt2", "google-t5/t5-small"
PRETRAINED = {
    "neural-lm": {"model": GPT},
    "neural-mt": {"model": T5},
    "noisy-channel": {"model": T5, "lm": GPT, "channel_prompt": "to German: {text}"},
    "fine-tuned": {"model": GPT},
    "masked-lm": {"model": "distilbert/distilbert-base-uncased"},
    "embedding": {"model": "sentence-transformers/all-MiniLM-L6-v2"},
    "classifier": {"model": "cross-encoder/ms-marco-MiniLM-L6-v2"},
}


def texts_of(lists: NBestLists) -> list[list[str]]:
    texts = lists.exact_texts()
    return [texts[start:stop] for start, stop in pairwise(lists.offsets.tolist())]


def swept(args: argparse.Namespace, work_on: Callable[..., Work], skipped: str = "") -> dict:
    """`work_on` prepares, and what it returns is timed."""
    work_on(*made(args.data, SHAPES["small"], args.seed))()
    shapes = {name: SHAPES[name] for name in args.shapes if name not in skipped.split()}
    return {n: in_child(work_on(*made(args.data, s, args.seed))) for n, s in shapes.items()}


def _metric_peer(name: str) -> tuple[str, Callable[[list[str], list[str]], object]] | None:
    from sacrebleu.metrics import BLEU, CHRF, TER

    theirs = {"bleu": BLEU(force=True), "chrf": CHRF(), "chrf++": CHRF(word_order=2), "ter": TER()}
    if name in theirs:
        return "sacreBLEU", lambda texts, gold: theirs[name].corpus_score(texts, [gold])
    if name in ("wer", "cer") and find_spec("jiwer"):
        import jiwer

        return "jiwer", lambda texts, gold: getattr(jiwer, name)(gold, texts)
    if name.startswith("rouge") and find_spec("rouge_score"):
        from rouge_score.rouge_scorer import RougeScorer

        return "rouge-score", lambda texts, gold: list(map(RougeScorer([name]).score, gold, texts))
    return None


def metrics(args: argparse.Namespace, _: Path) -> Iterator[Row]:
    def ours(name: str, lists: NBestLists, references: References) -> Work:
        texts, metric = texts_of(lists), get_metric(name)
        if name == "m2":
            references = as_corrections(lists.texts(), references.streams[0])
        return lambda: metric.statistics(NBestLists.from_texts(texts), references)

    for name in filter(args.wanted, METRICS):
        row = Row(f"metric {name}", swept(args, partial(ours, name), "columns groups"))
        if peer := _metric_peer(name):
            row.peer = peer[0]
            for shape in {"small", "usual"} & row.ours.keys():
                lists, references = made(args.data, SHAPES[shape], args.seed)
                gold = [references.streams[0][number] for number in lists.sentence_numbers()]
                row.theirs[shape] = in_child(partial(peer[1], lists.exact_texts(), gold))
        yield row


def as_corrections(sources: list[str], targets: list[str]) -> References:
    with tempfile.NamedTemporaryFile("w", suffix=".m2", encoding="utf-8") as file:
        for source, target in zip(map(str.split, sources), map(str.split, targets), strict=True):
            print("S", *source, file=file)
            for tag, start, end, first, last in Levenshtein.opcodes(source, target):
                edit = f"A {start} {end}|||R|||{' '.join(target[first:last])}"
                file.write(f"{edit}|||REQUIRED|||-NONE-|||0\n" * (tag != "equal"))
            print(file=file, flush=True)
        return read_references(file.name)


def features(args: argparse.Namespace, here: Path) -> Iterator[Row]:
    """Scoring is timed with the alignments and trees at hand, and those have rows of their own."""
    sides = zip(*pairs(args.data)[:TRAINING_PAIRS], strict=True)
    text = Bitext(*map(Sentences.from_lines, sides))
    annotators = [
        train_annotator([args.data / f"treebanks/{name}-ud-dev.conllu.xz"], like=like)
        for name, like in (("de_gsd", text.source), ("en_ewt", text.target))
    ]
    supplies, completed = Supplies(Aligner().train(text), *annotators), {}
    every_need = ["alignments", "phrases", "derivations", "trees", "source_trees"]
    text = supplies.annotated(text, every_need, supplies.aligner.align(text))
    examples = Examples.of(*made(args.data, USUAL, args.seed + 1), get_metric())
    train = training_lists(examples, examples.lists, text)

    def scorer(plugin: object, feature: object, lists: NBestLists, _: References) -> Work:
        if plugin.needs & {*every_need, "tags", "source_tags"}:
            lists = completed.get(lists) or completed.setdefault(
                lists, supplies.complete(lists, every_need)
            )
        return partial(scoring.score, plugin, feature, lists)

    for need in filter(args.wanted, ("alignments", "trees")):
        found = swept(args, lambda x, _, n=need: partial(supplies.complete, x, [n]), "columns")
        yield Row(f"need {need}", found)
    write_arpa(train_ngram_model(text.target, 5), here / "lm.arpa")
    outside = [{"use": "external", "command": "awk '{print NF}'"}]
    outside += [{"use": "kenlm", "model": here / "lm.arpa"}] * bool(find_spec("kenlm"))
    plugins = [plugin for plugin in installed().values() if plugin.runs_by_default]
    for plugin in [*plugins, *(plugin for spec in outside for plugin in load(spec))]:
        if not args.wanted(name := plugin.name):
            continue
        timed_fit = partial(fitting.fit, plugin, train)
        found = swept(args, partial(scorer, plugin, timed_fit()), "columns")
        row = Row(f"feature {name}", found)
        if name == "consensus" and find_spec("fastchrf"):
            import fastchrf

            texts = texts_of(made(args.data, USUAL, args.seed)[0])
            row.peer = "fastchrf"
            row.theirs["usual"] = in_child(partial(fastchrf.pairwise_chrf, texts, texts))
        yield row
        if plugin.learns:
            yield Row(f"training {name}", {"usual": in_child(timed_fit)})


def pretrained(args: argparse.Namespace, _: Path) -> Iterator[Row]:
    """On the small lists alone, since the model's own arithmetic is nearly all of the time."""
    examples = Examples.of(*made(args.data, SHAPES["small"], args.seed), get_metric())
    lists, train = examples.lists, training_lists(examples, examples.lists, None)
    loaded = partial(import_module, "transformers.modeling_utils")
    for name in filter(args.wanted, PRETRAINED):
        (plugin,) = load({"use": name, "device": "cpu", **PRETRAINED[name]})
        fitted = cache(partial(fitting.fit, plugin, train))
        if plugin.learns:
            yield Row(f"training {name}, small", {"usual": in_child(fitted, 0, loaded)})
            continue

        def score(some: NBestLists, plugin: object = plugin, fitted: Work = fitted) -> None:
            scoring.score(plugin, fitted(), some)

        found = in_child(partial(score, lists), first=partial(score, lists.slice(0, 1)))
        yield Row(f"feature {name}, small", {"usual": found})
    if args.wanted("generate"):
        work = partial(generate, lists.source.lines(), T5, n=5, device="cpu")
        yield Row("generate, small", {"usual": in_child(work, first=loaded)})


def served(args: argparse.Namespace, _: Path) -> Iterator[Row]:
    """Our side of the requests to a server on this machine, which answers at once."""
    with runpy.run_path(Path(__file__).parents[2] / "tests/mock_server.py")["serving"]() as server:
        server.reply = lambda prompt, seed: str(1 + seed % 9)
        lists, given = (
            made(args.data, SHAPES["small"], args.seed)[0],
            {"endpoint": server.url, "model": "m"},
        )
        (judge,) = load({"use": "judge", **given})
        works = {
            "judge": lambda: scoring.score(judge, judge.create(), lists),
            "generate": lambda: generate(lists.source.lines(), n=5, **given),
        }
        for name in filter(args.wanted, works):
            works[name]()
            yield Row(f"{name} through a server, small", {"usual": in_child(works[name])})


def rerankers(args: argparse.Namespace, here: Path) -> Iterator[Row]:
    train = tuple(map(list, zip(*pairs(args.data), strict=True)))

    def given(lists: NBestLists) -> dict[str, object]:
        fields = {name: lists.column(name).tolist() for name in lists.names}
        return {"candidates": texts_of(lists), "fields": fields, "source": lists.source.lines()}

    def fit(names: list[str], lists: NBestLists, references: References) -> Work:
        reranker = Reranker(names, selection="all", order="none")
        options = {"groups": lists.groups, "train": train if "model1" in names else None}
        return partial(reranker.fit, references=references.streams[0], **given(lists), **options)

    def select(reranker: Reranker, lists: NBestLists, _: References) -> Work:
        (candidates,), fields, (source,) = given(lists.slice(0, 1)).values()
        return partial(reranker.select, candidates, fields=fields, source=source)

    for names in ([], ["consensus"], ["model1", "ngram-lm"]):
        if not args.wanted(label := " + ".join(names) or "columns"):
            continue
        if "model1" not in names:
            yield Row(f"fit, {label}", swept(args, partial(fit, names)))
        fit(names, *made(args.data, USUAL, args.seed + 1))().save(here / label)
        loaded = Reranker.load(here / label)
        found = swept(args, lambda x, _, r=loaded: partial(r.predict, **given(x)), "columns groups")
        yield Row(f"predict, {label}", found)
        found = swept(args, partial(select, loaded), "sentences columns groups")
        yield Row(f"select, {label}", found)
