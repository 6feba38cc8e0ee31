"""The reranker: features and a model, fitted in memory."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, get_args

import numpy as np

from rerank.data.answers import located
from rerank.data.fields import ANSWER
from rerank.data.lists import NEW, NBestLists, Order
from rerank.data.subwords import check_marks
from rerank.data.weights import Weights
from rerank.expansion import Expander
from rerank.formats.common.list_file import Read
from rerank.formats.common.options import ReadOptions
from rerank.formats.gathering import Given, as_bitext, as_lists, one_list
from rerank.formats.reader import without_marks
from rerank.plugins.api import Feature
from rerank.plugins.metric_specs import as_metric
from rerank.plugins.needs import Supplies
from rerank.plugins.plugin import Plugin
from rerank.plugins.rankers import as_ranker
from rerank.plugins.registry import Spec
from rerank.reranking import fitting
from rerank.reranking.explanation import Explanation, explain, renumbered
from rerank.reranking.gold import gold_of
from rerank.reranking.pipeline import FirstStage, Pipeline
from rerank.reranking.resampling import HALVES, Resampling
from rerank.reranking.selection import Selection
from rerank.reranking.stopping import TOLERANCE
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, check_range, some, unknown
from rerank.runtime.files import PathLike
from rerank.runtime.parallel import takes_jobs
from rerank.tuning import DEFAULT_TUNER, Model, Ranker

if TYPE_CHECKING:
    from rerank.models.syntax.annotator import Annotator


@dataclass(frozen=True)
class Choice:
    """What `Reranker.select` chose."""

    index: int | None
    """The chosen candidate's place among those given, from 0; None for one that expansion made."""
    text: str
    """Its text, exactly as it was given."""
    scores: list[float]
    """The score of each candidate given, in order. A refusal has -inf, as has one that was cut."""
    confidence: float | None = None
    """The probability that it is right, or, where candidates are not simply right or wrong, that
    none of them is better. None for plain weights, cascades and rerankers of earlier releases."""
    answer: str | None = None
    """Its final answer, if it has one."""


@checked
class Reranker:
    """Chooses one of several candidates, with features and a model that `fit` learns.

    Numbers that come with the candidates, such as a system's score, are features too. If nothing
    clearly beats what you had without a reranker, such as the 1-best, it keeps to that. Nothing is
    written to disk before `save`. A fitted reranker can be shared among threads, which take turns
    in running its features.

    Args:
        features: The features to add. Each is an installed name with any settings, a function of a
            `Hypothesis`, a `Feature` or its class, or a plugin file.
        metric: What makes one candidate better than another, given references: a name such as
            `"chrf"`, a `Metric` or a function as for `metric`. The default is BLEU. With labels,
            their mean is the metric, and `"scores:lower"` says that lower labels are better.
        ranker: What learns the model: a tuner's name, `trees`, a `Ranker`, or a Python file with
            one. By default, tuned weights compete with trees and with rules such as a vote.
        seed: The seed for resampling and for the ranker.
        selection: By default, the features are kept if together they help in cross-validation.
            `screened` and `greedy` choose among them, as a bake-off does. `all` keeps them anyway.
        resamples: The model is the mean of this many, each learnt from half of the lists. With 0 it
            is learnt once, from all of them.
        remove: The kinds of marks to remove from all text, such as `bpe` or `reasoning`.
        order: `ranked` if earlier candidates are better, and `none` if position means nothing. By
            default `fit` decides.
        answer: What finds a candidate's final answer in its text: a rule's name such as `boxed`, a
            compiled pattern, a function, or a Python file that has one.
        tolerance: The points of the metric that `should_stop` may cost.

    Example:
        >>> from rerank import Reranker
        >>> def length(hyp):
        ...     return len(hyp.tokens)
        >>> candidates = [["cat sat", "the cat sat down"], ["it ran", "it ran far away"]]
        >>> reranker = Reranker([length], metric="chrf")
        >>> _ = reranker.fit(candidates, ["the cat sat down", "it ran far away"])
        >>> reranker.predict([["a dog", "a dog\\tbarked all night long"]])
        ['a dog\\tbarked all night long']
    """

    def __init__(
        self,
        features: Iterable[Spec] | Spec = (),
        *,
        metric: Any = None,
        ranker: PathLike | Ranker | type[Ranker] | None = None,
        seed: int = 0,
        selection: Selection = "all-or-none",
        resamples: int = HALVES,
        remove: Collection[str] = (),
        order: Order | None = None,
        answer: str | re.Pattern[str] | Callable[[str], Any] | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        if selection not in get_args(Selection):
            raise RerankError(unknown("selection", str(selection), get_args(Selection)))
        if seed < 0 or resamples < 0 or resamples % 2:
            raise RerankError("seed and resamples cannot be negative, and resamples must be even")
        check_range("tolerance", tolerance, 0, 100)
        if isinstance(answer, re.Pattern):
            flags = "".join(
                letter for letter in "isx" if answer.flags & getattr(re, letter.upper())
            )
            answer = f"pattern:{f'(?{flags})' * bool(flags)}{answer.pattern}"
        self._plan: fitting.Plan | None = fitting.Plan(
            fitting.plugins_of(features),
            None if metric is None else as_metric(metric),
            as_ranker(ranker or DEFAULT_TUNER),
            Resampling(seed, resamples),
            selection,
            check_marks(remove),
            ReadOptions(order=order).order,
            answer if callable(answer) else located(ReadOptions(answer=answer).answer, Path()),
            tolerance,
            ranker is None,
        )
        self._fitted: Pipeline | None = None

    @classmethod
    def of(cls, pipeline: Pipeline) -> Self:
        reranker = cls.__new__(cls)
        reranker._plan, reranker._fitted = None, pipeline
        return reranker

    def __repr__(self) -> str:
        fitted, plan = self._fitted, self._plan
        plugins = [f.plugin for f in fitted.features] if fitted else plan.plugins if plan else []
        labels = " + ".join(plugin.label for plugin in plugins) or "no added features"
        return f"<Reranker: {labels}{'' if fitted else ', not fitted'}>"

    @takes_jobs
    def fit(
        self,
        candidates: Any,
        references: Any = None,
        *,
        labels: Any = None,
        source: Any = None,
        groups: Any = None,
        fields: Mapping[str, Any] | None = None,
        columns: Mapping[str, str | Sequence[str]] | None = None,
        train: Any = None,
        train_lists: Any = None,
        annotator: "Annotator | None" = None,
        source_annotator: "Annotator | None" = None,
        jobs: int | None = None,
    ) -> Self:
        """Train the features, and learn a model from candidates whose worth is known.

        The references, labels, source and groups can each be values, the name of a table's column,
        or a file. By default a table's own columns serve, such as `reference` or `label`.

        Args:
            candidates: A list of strings for each sentence, a data frame with a row for each
                candidate, a provider's responses as dicts or objects, a file, or `NBestLists`. A
                frame's sentences are in the order in which their ids first come.
            references: For each sentence, a string or a list of them; or `References`.
            labels: In place of references, a number for each candidate, such as a rating or 1 for
                a right answer. They come in one list, or in a list for each sentence. A sentence
                with a label of None is left out.
            source: The input of each sentence, such as its prompt.
            groups: The document, speaker or prompt of each sentence. A group is held out whole.
            fields: For each name, text or a number for every candidate, in the form of `labels`.
                Numbers are features too.
            columns: The column that has each role, where its name does not say, as in
                `{"id": "task", "hypothesis": "code"}`. The reranker remembers them.
            train: Parallel text for features that learn from it: a `Bitext`, or the source and the
                target as a pair of files or of lists of strings.
            train_lists: Other lists, for features that learn from lists: a data frame or a file
                with its own references or labels, or a dict with `candidates` and any of the
                arguments from `references` to `fields`.
            annotator: A tagger or parser of the candidates' language, for features that need one.
            source_annotator: The same for the source language.
            jobs: The number of threads; by default, one for each core.

        Returns:
            The reranker itself.
        """
        if self._plan is None:
            raise RerankError("this reranker was loaded or came from a bake-off; fit a new one")
        given = _given(candidates, references, labels, source, groups, fields)
        supplies = Supplies(source=source_annotator, target=annotator)
        training = as_bitext(train), _training_lists(train_lists, given)
        self._fitted = fitting.fit(self._plan, given, columns or {}, *training, supplies)
        return self

    @takes_jobs
    def predict(
        self,
        candidates: Any,
        *,
        source: Any = None,
        groups: Any = None,
        fields: Mapping[str, Any] | None = None,
        jobs: int | None = None,
    ) -> list[str]:
        """The best candidate of each sentence, exactly as it was given.

        It logs a warning if the lists are far from those that it learnt from, as `select` does.

        Args:
            candidates: The candidates of each sentence, in any form that `fit` takes.
            source: The input of each sentence, if a feature reads that.
            groups: The group of each sentence, if a feature reads that.
            fields: Values for every candidate, under the names that `fit` had.
            jobs: The number of threads; by default, one for each core.
        """
        pipeline = self.pipeline
        read = _read(pipeline, _given(candidates, None, None, source, groups, fields))
        lists = pipeline.expanded(read.lists)
        return lists.texts(pipeline.rank(lists).best())

    def select(
        self,
        candidates: Any,
        *,
        source: str | None = None,
        group: str | None = None,
        fields: Mapping[str, Any] | None = None,
    ) -> Choice:
        """Choose among the candidates for one input.

        Args:
            candidates: A list of strings, a data frame, or one or more responses of a provider.
            source: The input, such as the prompt, if a feature reads that.
            group: Its document or speaker, if a feature reads that.
            fields: A value for each candidate, under the names that `fit` had.
        """
        pipeline, read = self.pipeline, self._one(candidates, source, group, fields)
        lists = pipeline.expanded(read.lists)
        ranking, places = pipeline.rank(lists), read.input_places
        # New candidates come after those that were given.
        is_given, scores = ranking.rows < len(places), np.full(read.count, -np.inf)
        scores[places[ranking.rows[is_given]]] = ranking.scores[is_given]
        (best,) = ranking.best().tolist()
        index = int(places[best]) if best < len(places) else None
        (confidence,), answers = pipeline.confidences(ranking), ranking.lists.fields.get(ANSWER)
        answer = answers[ranking.rows.tolist().index(best)] if answers else None
        text = lists.texts([best])[0]
        return Choice(
            index, text, scores.tolist(), confidence, None if answer is None else str(answer)
        )

    def explain(
        self,
        candidates: Any,
        references: Any = None,
        *,
        labels: Any = None,
        metric: Any = None,
        source: str | None = None,
        group: str | None = None,
        fields: Mapping[str, Any] | None = None,
    ) -> Explanation:
        """Show why `select` chooses as it does: each feature's share of the winner's margins.

        Args:
            candidates: The candidates for one input, in any form that `select` takes.
            references: A string or a list of them, to find the oracle's choice.
            labels: In place of references, a number for each candidate, or a frame's column.
            metric: What judges the candidates. By default it is the one that the reranker was made
                with, but BLEU for one that was loaded or came from a bake-off.
            source: The input, such as the prompt, if a feature reads that.
            group: Its document or speaker, if a feature reads that.
            fields: A value for each candidate, under the names that `fit` had.

        Example:
            >>> from rerank import Reranker
            >>> texts, good = ["a cat", "the cat"], [0, 1] * 9
            >>> reranker = Reranker().fit([texts] * 9, labels=good, fields={"reward": [2, 7] * 9})
            >>> why = reranker.explain(texts, labels=[1, 0], fields={"reward": [1, 6]})
            >>> why.candidates[0].text, list(why.candidates[1].shares), why.oracle
            ('the cat', ['reward'], 1)
        """
        candidates = list(candidates) if isinstance(candidates, Iterator) else candidates
        pipeline, read, gold = self.pipeline, self._one(candidates, source, group, fields), None
        if any(value is not None for value in (references, labels, metric)):
            own = self._plan.metric if self._plan else None
            own = None if own and own.labels and labels is None else own
            rows, size = one_list(candidates)
            given = _given(rows, None if references is None else [references], labels)
            reading, usual = pipeline.reading(ReadOptions(per_sentence=size))
            gold = gold_of(given, reading, own if metric is None else as_metric(metric), usual)
        return renumbered(explain(pipeline, read.lists, 0, gold), read.input_places.tolist())

    def should_stop(self, candidates: Any, *, fields: Mapping[str, Any] | None = None) -> bool:
        """Whether the samples so far are enough, so that you can call `select` on them.

        They are once their vote is settled, or once there are as many as in a training list. It
        runs no feature. A reranker that clearly beats the vote, or has no answers, waits for all.

        Args:
            candidates: The samples so far for one input, in any form that `select` takes.
            fields: A value for each candidate, under the names that `fit` had.
        """
        pipeline = self.pipeline
        if pipeline.assurance is None:
            raise RerankError("it has no rule for stopping; fit it again", pipeline.file)
        if isinstance(candidates, list | tuple) and not candidates:
            return False
        lists = pipeline.answered(self._one(candidates, None, None, fields).lists)
        return pipeline.assurance.stopping.is_settled(lists)

    def _one(self, given: Any, source: str | None, group: str | None, fields: Any) -> Read:
        candidates, size = one_list(given)
        sources, groups = (None if value is None else [value] for value in (source, group))
        read = _read(self.pipeline, _given(candidates, None, None, sources, groups, fields), size)
        if len(read.lists) != 1:
            cause = f"these are the candidates of {len(read.lists):,} inputs; use predict"
            raise RerankError(cause)
        return read

    def save(self, folder: PathLike) -> None:
        """Write all that the reranker needs into a folder, which can then be moved.

        Args:
            folder: The folder. Any reranker that it holds is replaced.
        """
        from rerank.reranking.saving import save

        save(self.pipeline, Path(folder))

    @classmethod
    def load(cls, path: PathLike, live: Sequence[Any] = (), settings: Iterable[str] = ()) -> Self:
        """Load a saved reranker. This runs the code that was saved with it.

        It fails if anything that the reranker needs is missing. It also builds the tables of
        built-in features, so that the first call does not wait for them.

        Args:
            path: The saved folder, or a plain weights file.
            live: Features or a ranker whose code could not be saved.
            settings: Changes to the features' settings, as for `with_settings`, such as the new
                place of a model that was too large to copy.
        """
        from rerank.reranking.loading import load_pipeline, rehearse

        rehearse(pipeline := load_pipeline(path, live, settings))
        return cls.of(pipeline)

    @property
    def pipeline(self) -> Pipeline:
        if self._fitted is None:
            raise RerankError("the reranker is not fitted yet; call fit, or use Reranker.load")
        return self._fitted

    @property
    def model(self) -> Model:
        """What the ranker learnt."""
        return self.pipeline.learnt.model

    @property
    def weights(self) -> Weights | None:
        """The weights by name, if the model is a weighted sum. Added features start with a plus."""
        return self.model.as_weights()

    @property
    def features(self) -> list[tuple[Plugin, Feature]]:
        """Each added feature, fitted, beside the record of where it came from."""
        return [(item.plugin, item.feature) for item in self.pipeline.features]

    @property
    def file(self) -> str | None:
        """The file that it was loaded from."""
        return self.pipeline.file

    @property
    def supplies(self) -> Supplies:
        """The aligner and the annotators that the features need."""
        return self.pipeline.supplies

    @property
    def remove(self) -> Sequence[str]:
        """The marks that it removes from all text, as they were removed in fitting."""
        return self.pipeline.remove

    @property
    def first(self) -> FirstStage | None:
        """For a cascade, the first stage, which cuts the lists before the costly features run."""
        return self.pipeline.first

    @property
    def expander(self) -> Expander | None:
        """The settings by which it expands lists, if it learnt from expanded ones."""
        return self.pipeline.expander

    def prepared(self, lists: NBestLists) -> NBestLists:
        """The lists as it ranks them: with its marks removed, and expanded if its own were.

        Args:
            lists: New lists.
        """
        return self.pipeline.prepared(as_lists(lists))

    def choose(self, lists: NBestLists) -> Array:
        """The best row of each list, counted over all hypotheses.

        Args:
            lists: New lists. If the reranker expands lists, they must come from `prepared`.
        """
        pipeline, lists = self.pipeline, as_lists(lists)
        if pipeline.expander and NEW not in lists.all_names:
            cause = (
                "it chooses among new candidates too; use `predict`, or give it `prepared` lists"
            )
            raise RerankError(cause, pipeline.file)
        return pipeline.rank(without_marks(lists, pipeline.remove)).best()

    def reranked(self, lists: NBestLists, top: int | None = None) -> tuple[NBestLists, Array]:
        """Sort whole lists by their new totals.

        Args:
            lists: New lists.
            top: The number of hypotheses to keep in each list; by default, all. A cascade keeps
                only those that reach its second stage.

        Returns:
            The lists in their new order, with the added features and the new totals, and the row
            that each hypothesis had in the `prepared` lists.
        """
        lists = self.prepared(lists)
        return self.pipeline.rank(lists).sorted(lists, top)

    def rerank(self, lists: NBestLists) -> list[str]:
        """The same as `predict`.

        Args:
            lists: New lists, with their source text if a feature reads that.
        """
        return self.predict(lists)

    def with_settings(self, specs: Iterable[str]) -> Self:
        """A copy with some features' settings changed. A trained feature's settings cannot change.

        Args:
            specs: Feature names with settings, as in `external:new=FILE`. Paths are relative to the
                current folder.
        """
        return self.of(self.pipeline.with_settings(specs))

    def with_parses(self, target: Sequence[PathLike], source: Sequence[PathLike]) -> Self:
        """A copy that takes the syntax of some sentences from CoNLL-U or Penn bracket files.

        Args:
            target: The files with parses of hypotheses.
            source: The files with parses of source sentences.
        """
        return self.of(replace(self.pipeline, supplies=self.supplies.with_parses(target, source)))


def _given(candidates: Any, *beside: Any) -> Given:
    if isinstance(candidates, list | tuple) and candidates and isinstance(candidates[0], str):
        raise RerankError(
            "candidates are a list of strings for each input; `select` takes just one"
        )
    return replace(Given(candidates, *beside), keeps_order=True)


def _training_lists(lists: Any, dev: Given) -> Given | None:
    """A table's columns have the roles that they have in dev's."""
    if lists is None:
        return None
    keys = ["candidates", "references", "labels", "source", "groups", "fields"]
    if not isinstance(lists, Mapping):
        names = {key: getattr(dev, key) for key in keys[1:]}
        lists = {"candidates": lists} | {k: v for k, v in names.items() if dev.is_column(v)}
    if "candidates" not in lists or not set(lists) <= set(keys):
        raise RerankError(f"a dict for train_lists has candidates, and any of {some(keys[1:])}")
    return _given(*map(lists.get, keys))


def _read(pipeline: Pipeline, given: Given, per_sentence: int | None = None) -> Read:
    reading = ReadOptions(remove=pipeline.remove, per_sentence=per_sentence)
    return given.gather(reading, pipeline.columns).read
