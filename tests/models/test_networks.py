import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank import Bitext, Sentences
from rerank.data.links import LINK
from rerank.features.encoder_decoder import EncoderDecoder
from rerank.models.networks import AttentionModel, JointModel, Schedule, encoder_decoder, layers
from rerank.models.networks.adam import Adam, RotatedAdam
from rerank.models.networks.joint import affiliations
from rerank.models.networks.vocabulary import END, RARE, START, Vocabulary
from rerank.runtime import storage
from rerank.runtime.ragged import Ragged


def bitext(rows):
    sources, targets, links = zip(*rows, strict=True)
    return Bitext(*map(Sentences.from_lines, (sources, targets)), Ragged.from_rows(links, LINK))


def reversing_language(count, seed):
    """Each word has one translation, and the target runs backwards."""
    rng, rows = np.random.default_rng(seed), []
    for length in rng.integers(0, 6, count):
        words = rng.integers(12, size=length)
        links = [(place, length - 1 - place) for place in range(length)]
        rows.append(
            (" ".join(f"s{w}" for w in words), " ".join(f"t{w}" for w in words[::-1]), links)
        )
    return bitext(rows)


@pytest.fixture
def small_clusters(monkeypatch):
    monkeypatch.setattr(layers, "_CLUSTERS", (4, 8))


def in_double_precision(parameters):
    rng = np.random.default_rng(1)
    for name, values in parameters.items():
        parameters[name] = values + 0.1 * rng.standard_normal(values.shape)


def assert_gradient(parameters, loss):
    def zeros():
        return {name: np.zeros_like(values) for name, values in parameters.items()}

    loss(gradients := zeros())
    rng = np.random.default_rng(2)
    for name, values in parameters.items():
        step = 1e-6 * rng.standard_normal(values.shape)
        sides = []
        for sign in (1, -1):
            parameters[name] = values + sign * step
            sides.append(loss(zeros()))
        parameters[name] = values
        assert np.abs(gradients[name]).max() > 1e-4, name
        expected = (sides[0] - sides[1]) / 2
        assert (gradients[name] * step).sum() == pytest.approx(expected, rel=1e-5), name


@pytest.mark.usefixtures("small_clusters")
def test_the_joint_models_gradient_is_the_numerical_one():
    text = reversing_language(30, 0)
    model = JointModel.untrained(text, window=3, history=2, width=4, hidden=6)
    in_double_precision(model.parameters)
    events = model.events(text)
    assert_gradient(
        model.parameters, lambda to: -model.learn(events, to, np.random.default_rng(0), 0.25).sum()
    )


def untrained_attention(text):
    words = Vocabulary.of(text.source), Vocabulary.of(text.target)
    counts = words[1].counts(text.target)
    parameters = encoder_decoder.initial_parameters(np.random.default_rng(0), *words, counts, 4, 6)
    in_double_precision(parameters)
    return AttentionModel(*words, parameters)


@pytest.mark.usefixtures("small_clusters")
def test_the_attention_models_gradient_is_the_numerical_one():
    text = reversing_language(30, 0)
    model = untrained_attention(text)
    batch = next(model.batches(text, np.random.default_rng(0)))
    assert_gradient(
        model.parameters,
        lambda to: encoder_decoder.learn(
            model.parameters, batch, to, np.random.default_rng(0), 0.25
        )[1],
    )


@pytest.mark.usefixtures("small_clusters")
def test_the_adaptive_softmax_sums_to_one():
    model = untrained_attention(reversing_language(30, 0))
    words = np.arange(model.target.outputs)
    assert len(words) > 8
    state = np.random.default_rng(0).standard_normal((1, 4))
    logs = layers.log_probabilities(model.parameters, state, 0 * words, words)
    assert np.exp(logs).sum() == pytest.approx(1)


@pytest.mark.usefixtures("small_clusters")
def test_the_softmax_starts_as_an_add_one_unigram_model():
    text = reversing_language(30, 0)
    model = JointModel.untrained(text, 3, 2, 4, 6)
    seen = Counter(word for tokens in text.target for word in tokens)
    rare = sum(count == 1 for count in seen.values())
    counts = np.array([len(text), rare, 0, *(seen[word] for word in model.target.words)]) + 1
    words = np.arange(len(counts))
    logs = layers.log_probabilities(model.parameters, np.zeros((1, 4)), 0 * words, words)
    assert np.exp(logs) == pytest.approx(counts / counts.sum(), rel=1e-5)


def test_rotated_adam_solves_a_regression_on_correlated_inputs_that_adam_does_not():
    rng = np.random.default_rng(0)
    mixing = np.linalg.qr(rng.standard_normal((20, 20)))[0] * np.geomspace(1, 100, 20)
    inputs, wanted = rng.standard_normal((500, 20)) @ mixing.T, rng.standard_normal((20, 30))
    errors = []
    for kind in (Adam, RotatedAdam):
        optimizer = kind(weights := np.zeros((20, 30)))
        for rate in np.linspace(0.1, 0, 200):
            optimizer.step(gradient := inputs.T @ (inputs @ (weights - wanted)), rate, 1)
            assert not gradient.any()
        errors.append(np.abs(weights - wanted).mean())
    assert errors[1] < 0.02 < 0.2 < errors[0]


@pytest.mark.parametrize(
    ("words", "epochs"), [(1000, 13), (400_000, 6.5), (1_600_000, 3.25), (20_000_000, 1)]
)
def test_more_text_gets_fewer_epochs_unless_they_are_set(words, epochs):
    side = Sentences(["a"], Ragged.from_lengths(np.zeros(words - 1, np.int32), [words - 1]))
    assert EncoderDecoder().schedule(Bitext(side, side)).epochs == epochs
    assert EncoderDecoder(epochs=4).schedule(Bitext(side, side)).epochs == 4


@pytest.mark.usefixtures("small_clusters")
@pytest.mark.parametrize("nodes", [1, 5, 4096])
def test_scoring_a_prefix_tree_equals_the_training_pass_on_padded_sentences(monkeypatch, nodes):
    monkeypatch.setattr("rerank.models.networks.attention._NODES_AT_ONCE", nodes)
    model = untrained_attention(reversing_language(30, 0))
    targets = [
        " ".join(w) for n in range(4) for w in itertools.product(["t1", "t7", "new"], repeat=n)
    ]
    sources = ["s1 s7 other s3", "", "s2"]
    text = bitext([(source, target, []) for source in sources for target in targets])
    found = model.score(Sentences.from_lines(sources), text.target, np.arange(4) * len(targets))
    monkeypatch.setattr("rerank.models.networks.attention._BATCH_WORDS", 10_000)
    (batch,) = model.batches(text, np.random.default_rng(0))
    unused = {name: np.zeros_like(values) for name, values in model.parameters.items()}
    logs, _ = encoder_decoder.learn(model.parameters, batch, unused, np.random.default_rng(0), 0)
    sentences = np.nonzero(np.arange(len(batch.links))[:, None] < batch.target_lengths)[1]
    assert np.sort(found) == pytest.approx(np.sort(np.bincount(sentences, logs)))
    alone = model.score(text.source, text.target, np.arange(len(text) + 1))
    assert found == pytest.approx(alone)


def test_precomputed_scores_equal_the_training_pass(monkeypatch):
    monkeypatch.setattr(layers, "_SCORES_AT_ONCE", 1)
    model = JointModel.untrained(reversing_language(30, 0), 5, 2, 4, 6)
    text = reversing_language(200, 1)
    unused = {name: np.zeros_like(values) for name, values in model.parameters.items()}
    logs = model.learn(model.events(text), unused, np.random.default_rng(0), 0)
    expected = Ragged.from_lengths(logs, text.target.lengths + 1).sum_rows(logs)
    assert model.score(text) == pytest.approx(expected, rel=1e-5)


def test_an_event_has_the_window_around_its_affiliation_and_its_history():
    text = bitext([("a b c", "x y", [(2, 0), (0, 1)])] * 2)
    events = JointModel.untrained(text, window=3, history=2, width=2, hidden=2).events(text)
    a, b, c = x, y, _ = range(3, 6)
    assert events.ids[:3].tolist() == [
        [b, c, END, START, START, x],
        [START, a, b, START, x, y],
        [c, END, END, x, y, END],
    ]


@given(st.lists(st.sets(st.tuples(st.integers(0, 5), st.integers(0, 5))), min_size=1, max_size=3))
def test_affiliation_follows_the_papers_three_rules(alignments):
    found = affiliations(bitext([("s " * 6, "t " * 6, list(links)) for links in alignments]))
    for links, centres in zip(alignments, found, strict=True):
        for word, centre in enumerate(centres):
            nearest = min((t for _, t in links), key=lambda t: (abs(t - word), -t), default=None)
            own = sorted(s for s, t in links if t == nearest) or [0]
            assert centre == own[(len(own) - 1) // 2]


def test_a_rare_word_is_read_by_its_affixes():
    words = Vocabulary.of(Sentences.from_lines(["walks walks walked walking talked parked"]))
    text = Sentences.from_lines(["walks walked walkered xyzzy"])
    ids, rows = words.encode(text)
    walks, walked, walkered, other = rows[ids.values].tolist()
    assert walks[0] != RARE == walked[0]
    assert walked == walkered
    assert walks[1] == walked[1] != other[1]
    assert words.count_rare(text).tolist() == [3]


def test_both_models_learn_a_language_and_are_stored_whole(tmp_path):
    text, held_out = reversing_language(1500, 0), reversing_language(50, 1)
    schedule = Schedule(epochs=25, rate=0.02, dropout=0.05)
    models = [
        JointModel.untrained(text, 3, 2, 16, 32).train(text, schedule),
        AttentionModel.train(text, 16, 32, schedule),
    ]
    storage.save(tmp_path / "models.npz", models)
    joint, attention = storage.load(tmp_path / "models.npz", list)
    words = (held_out.target.lengths + 1).sum()
    assert joint.score(held_out).sum() / words > -0.05
    assert attention.score(held_out.source, held_out.target, np.arange(51)).sum() / words > -0.1


def test_max_words_ends_training_within_an_epoch(monkeypatch):
    text, seen = reversing_language(3000, 0), []
    learn = JointModel.learn
    monkeypatch.setattr(JointModel, "learn", lambda *a: seen.append(len(a[1].ids)) or learn(*a))
    JointModel.untrained(text, 3, 2, 4, 4).train(text, Schedule(epochs=5, max_words=2000))
    assert 2000 <= sum(seen) < 2000 + max(seen)
