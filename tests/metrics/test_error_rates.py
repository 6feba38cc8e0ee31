"""WER and CER, with their counts of edits, against an exhaustive search and worked values."""

from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank import NBestLists, References, get_metric
from rerank.metrics import METRICS, Wer
from rerank.runtime import storage
from support import cli


def every_alignment(ours, theirs):
    """(substitutions, deletions, insertions) of each."""

    @cache
    def rest(i, j):
        if i == len(ours) or j == len(theirs):
            return {(0, len(theirs) - j, len(ours) - i)}
        moves = [(1, 1, (ours[i] != theirs[j], 0, 0)), (0, 1, (0, 1, 0)), (1, 0, (0, 0, 1))]
        return {
            tuple(map(sum, zip(step, tail, strict=True)))
            for di, dj, step in moves
            for tail in rest(i + di, j + dj)
        }

    return rest(0, 0)


words = st.lists(st.sampled_from(["a", "b", "ab", "é"]), max_size=4).map(" ".join)


@pytest.mark.parametrize(("name", "units"), [("wer", str.split), ("cer", list)])
@given(text=words, references=st.lists(words.filter(bool), min_size=1, max_size=2))
def test_the_edits_are_the_fewest(name, units, text, references):
    found = [counts for r in references for counts in every_alignment(units(text), units(r))]
    fewest = min(map(sum, found))
    metric, gold = get_metric(name), References([line] for line in references)
    length = sum(len(units(line)) for line in references) / len(references)
    assert metric.edit_counts([text], gold) in [counts for counts in found if sum(counts) == fewest]
    assert metric.score_texts([text], gold) == pytest.approx(100 * fewest / length)


lines = st.lists(st.sampled_from("abc"), max_size=5).map(" ".join)


@given(st.lists(st.tuples(st.lists(lines, min_size=1, max_size=3), lines, lines), min_size=1))
def test_each_hypothesis_is_compared_with_its_own_references(sentences):
    candidates, *streams = zip(*sentences, strict=True)
    found = Wer().statistics(NBestLists.from_texts(candidates), References(streams))
    assert found[:, 0].tolist() == [
        min(
            sum(counts)
            for reference in list(filter(None, references)) or [""]
            for counts in every_alignment(text.split(), reference.split())
        )
        for texts, *references in sentences
        for text in texts
    ]


def test_ties_are_counted_as_by_jiwer():
    """Two substitutions would be as few edits."""
    assert Wer().edit_counts(["b a"], References([["a b"]])) == (0, 1, 1)
    assert Wer().edit_counts(["b c"], References([["a b"]])) == (2, 0, 0)


def test_without_a_reference_every_word_is_an_insertion():
    references = References([["", "a b", ""], ["", "a c d", ""]])
    assert Wer().edit_counts(["x y", "a x d", "z"], references) == (1, 0, 3)


def test_a_long_text_is_scored_by_its_characters():
    reference = " ".join(f"w{number}" for number in range(15_000))
    text, gold = reference.replace("w77", "x77").replace("w123 ", "123 "), References([[reference]])
    assert get_metric("cer").edit_counts([text], gold) == (111, 1, 0)
    assert get_metric("cer").score_texts([text], gold) == pytest.approx(11_200 / len(reference))


GOLD = References([["It's late, so go."]])


@pytest.mark.parametrize(
    ("metric", "score", "signature"),
    [
        (get_metric("wer"), 75, "nrefs:1|case:mixed|tok:none"),
        (Wer(), 75, "nrefs:1|case:mixed|tok:none"),
        (get_metric("wer", "13a"), 50, "nrefs:1|case:mixed|tok:13a"),
        (get_metric("wer:no-punct"), 25, "nrefs:1|case:mixed|punct:no|tok:none"),
        (get_metric("wer:no-punct,uncased"), 0, "nrefs:1|case:lc|punct:no|tok:none"),
        (get_metric("cer"), 400 / 17, "nrefs:1|case:mixed|tok:none|space:yes"),
    ],
)
def test_what_is_ignored_is_in_the_signature(metric, score, signature):
    assert metric.score_texts(["its  late so go"], GOLD) == pytest.approx(score)
    assert metric.signature(GOLD) == signature


@pytest.mark.parametrize("name", sorted(set(METRICS) - {"accuracy", "m2"}))
def test_every_metric_can_ignore_punctuation(name):
    metric, gold = get_metric(f"{name}:no-punct"), References([["Well , we came home, at last."]])
    perfect = metric.score_texts(gold.streams[0], gold)
    assert metric.score_texts(["Well we came home at last"], gold) == perfect
    assert "|punct:no|" in metric.signature(gold)


def test_a_stored_tokeniser_holds(tmp_path):
    storage.save(tmp_path / "wer.npz", Wer("13a"))
    assert storage.load(tmp_path / "wer.npz", Wer).tokenize == "13a"


def test_eval_prints_the_counts(write):
    files = write("hyp", "x b d e f g\n"), "-r", write("ref", "a b c d e f\n"), "--metric", "wer"
    assert "1 substitution, 1 deletion, 1 insertion" in cli("eval", *files).out
    found = cli("eval", *files, "--json").json()["wer"]
    assert [found[key] for key in ("score", "substitutions", "deletions", "insertions")] == [
        50,
        1,
        1,
        1,
    ]
