"""The neural features, on the real libraries and tiny models. Nothing here leaves the machine."""

import json
import random
import re
import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

torch, hf, st, _ = (
    pytest.importorskip(name, reason="needs the neural extra, with sentencepiece")
    for name in ("torch", "transformers", "sentence_transformers", "sentencepiece")
)

from rerank import NBestLists, PluginError, Sentences, check_feature  # noqa: E402
from rerank.data.lists import FALLBACK  # noqa: E402
from rerank.experiments import Reranker, RunStore, generate, repeat_run, run_bakeoff  # noqa: E402
from rerank.models.pretrained import Classifier, batching, logits  # noqa: E402
from rerank.plugins.registry import load, resolve  # noqa: E402
from support import cli, write_experiment  # noqa: E402
from tiny_transformers import ODD_DECODERS, POSITIONS, make  # noqa: E402

pytestmark = [pytest.mark.extras, pytest.mark.filterwarnings("ignore:Recommended")]

CANDIDATES = {
    "das haus ist klein .": ["the house is small .", "", "a house", "the  house\nis old , red ."],
    "ein boot": ["a boat", "größe 猫", "the house is small ."],
    "": ["", "the"],
}
LISTS = NBestLists.from_texts(CANDIDATES.values(), source=CANDIDATES)
PAIRS = [(source, text) for source, texts in CANDIDATES.items() for text in texts]
BASE = dict.fromkeys(["Good", "Noise"], [0.0] * len(PAIRS))
CAUSAL = ["gpt2", "llama", "mistral", "mamba"]
CODES = {"m2m": ("de", "en"), "nllb": ("deu_Latn", "eng_Latn"), "mbart": ("de_DE", "en_XX")}
PROMPT = "Translate into English: {text}\nEnglish:"


@pytest.fixture(scope="module", autouse=True)
def _offline():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HF_HUB_OFFLINE", "1")
        # The hub's client read the variable when it was imported.
        patch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
        yield


@pytest.fixture(scope="module")
def folder_of(tmp_path_factory):
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    home = tmp_path_factory.mktemp("models")
    yield cache(lambda kind: make(kind, home / kind))
    torch.set_num_threads(threads)


def create(name, model, **settings):
    return load({"use": name, "model": str(model), **settings})[0].create()


def languages(kind):
    return dict(zip(("source_language", "target_language"), CODES.get(kind, ()), strict=False))


@cache
def loaded(folder):
    is_seq2seq = hf.AutoConfig.from_pretrained(folder).is_encoder_decoder
    auto = hf.AutoModelForSeq2SeqLM if is_seq2seq else hf.AutoModelForCausalLM
    return hf.AutoTokenizer.from_pretrained(folder), auto.from_pretrained(folder).eval()


def tokens_of(folder, text):
    return loaded(folder)[0](text, add_special_tokens=False)["input_ids"]


def by_token(folder, ids):
    """The log probability of each token after the first, in a batch of one."""
    with torch.no_grad():
        logits = loaded(folder)[1](torch.tensor([ids])).logits[0].double().log_softmax(1)
    return [logits[place, token].item() for place, token in enumerate(ids[1:])]


def assert_columns(found, expected):
    """`expected` has the log probabilities of each hypothesis's tokens."""
    assert found["total"] == pytest.approx(list(map(sum, expected)), rel=1e-5)
    assert found["mean"] == pytest.approx(list(map(np.mean, expected)), rel=1e-5)
    assert found["tokens"].tolist() == list(map(len, expected))
    assert not found[FALLBACK].any()


@pytest.mark.parametrize("batch_tokens", [1, 40, 4096])
@pytest.mark.parametrize(
    ("kind", "start", "end"),
    [
        ("gpt2", "<|end|>", "<|end|>"),
        ("llama", "<s>", "</s>"),
        ("mistral", "</s>", "</s>"),
        ("mamba", "\n", "\n"),
    ],
)
def test_a_language_model_scores_as_it_does_unbatched(folder_of, kind, start, end, batch_tokens):
    folder = folder_of(kind)
    found = create("neural-lm", folder, batch_tokens=batch_tokens).score(LISTS)
    rows = [[t for part in (start, e, end) for t in tokens_of(folder, part)] for _, e in PAIRS]
    assert_columns(found, [by_token(folder, ids) for ids in rows])
    ids = torch.tensor(rows[:1])
    assert found["mean"][0] == pytest.approx(-loaded(folder)[1](ids, labels=ids).loss.item(), 1e-5)


@pytest.mark.parametrize("direction", ["forward", "reverse"])
@pytest.mark.parametrize("kind", ["marian", "bart", "t5", "m2m", "nllb", "mbart"])
def test_a_translation_model_scores_as_it_does_in_training(folder_of, kind, direction):
    folder, prefix = folder_of(kind), "Translate: " if kind == "t5" else ""
    settings = {"direction": direction, "prompt": prefix + "{text}", **languages(kind)}
    tokenizer, model = loaded(folder)
    step = 1 if direction == "forward" else -1
    if kind in CODES:
        tokenizer.src_lang, tokenizer.tgt_lang = CODES[kind][::step]
    # The labels that decoding forces.
    scored = {"bart": slice(1, None), "m2m": slice(1, None), "nllb": slice(1, None)}
    scored = (scored | {"mbart": slice(-1)}).get(kind, slice(None))
    expected = []
    for given, text in (pair[::step] for pair in PAIRS):
        inputs = tokenizer(prefix + given, text_target=text, return_tensors="pt")
        with torch.no_grad():
            output = model(**inputs)
        labels = output.logits[0].double().log_softmax(1).gather(1, inputs["labels"].T)[:, 0]
        assert labels.mean().item() == pytest.approx(-output.loss.item(), 1e-5)
        expected.append(labels.tolist()[scored])
    assert len(set(map(sum, expected))) == len(PAIRS)
    for budget in (50, 4096):
        found = create("neural-mt", folder, batch_tokens=budget, **settings).score(LISTS)
        assert_columns(found, expected)


@pytest.mark.parametrize("kind", CAUSAL)
def test_only_what_follows_a_prompt_is_scored(folder_of, kind):
    folder, expected = folder_of(kind), []
    for source, text in PAIRS:
        context = loaded(folder)[0](PROMPT.format(text=source))["input_ids"]
        rest = tokens_of(folder, f" {text}\n" if text else "\n")
        expected.append(by_token(folder, context + rest)[-len(rest) :])
    feature = create("neural-mt", folder, prompt=PROMPT, end="\n", batch_tokens=100)
    assert_columns(feature.score(LISTS), expected)


@pytest.mark.parametrize("kind", [*CAUSAL, *ODD_DECODERS])
def test_prefix_trees_agree_with_one_text_at_a_time(folder_of, kind):
    folder, rng = folder_of(kind), random.Random(0)
    words = [rng.choices(["the", "boat", "is"], k=rng.randrange(18)) for _ in range(25)]
    texts = [" ".join(["a", "house"][: number % 3] + w) for number, w in enumerate(words)]
    feature = create("neural-lm", folder)
    start, end = feature._scorer.prompter.opening, feature._scorer.prompter.closing
    expected = [by_token(folder, [*start, *tokens_of(folder, text), *end]) for text in texts]
    assert_columns(feature.score(NBestLists.from_texts([texts])), expected)
    takes_none = kind in ("mamba", "bloom", "falcon", "lfm2")
    assert (feature._scorer.most_nodes == 0) == takes_none


def test_line_breaks_in_the_source_reach_the_model(folder_of):
    folder, source = folder_of("llama"), "das haus\n\n  ist klein"
    lists = NBestLists.from_texts([["a"], ["a boat"]]).with_source(
        Sentences.as_written(["ein boot", source])
    )
    found = create("neural-mt", folder, prompt="{text}\n", end="\n").score(lists.slice(1, 2))
    context, rest = loaded(folder)[0](f"{source}\n")["input_ids"], tokens_of(folder, "a boat\n")
    assert_columns(found, [by_token(folder, context + rest)[-len(rest) :]])


def test_a_chat_template_is_told_one_date(tmp_path):
    template = make("llama", tmp_path) / "chat_template.jinja"
    template.write_text(
        "{{ strftime_now('%d %b %Y') + ' ' + strftime_now('%-m/%y') }}" + template.read_text()
    )
    prompter = create("neural-mt", tmp_path, chat=True)._scorer.prompter
    (example,) = prompter.examples(["ein boot"], ["a boat"])
    assert prompter.tokenizer.decode(example.context).startswith("26 Jul 2024 7/24<|turn|>user")


def test_upper_case_lists_are_read_in_sentence_case(folder_of, caplog):
    def totals(candidates, **settings):
        feature = create("neural-lm", folder_of("gpt2"), **settings)
        return feature.score(NBestLists.from_texts(candidates))["total"]

    # One candidate that shouts among others is scored as it is.
    given = [["THE BOAT I SAW", "A HOUSE"], ["A HOUSE", "a house"]]
    read = [["The boat I saw", "A house"], ["A HOUSE", "a house"]]
    assert totals(given, case="keep")[0] != pytest.approx(totals(read)[0], rel=1e-3)
    assert "upper case" not in caplog.text
    assert totals(given) == pytest.approx(totals(read), rel=1e-5)
    assert "1 of 2 lists are in upper case" in caplog.text


def test_a_masked_model_reads_a_long_text_in_windows(tmp_path, caplog):
    folder = make("bert", tmp_path, head="AutoModelForMaskedLM")
    model, text = (
        hf.AutoModelForMaskedLM.from_pretrained(folder),
        "the boat is red , and a house is old",
    )
    ids, expected = hf.AutoTokenizer.from_pretrained(folder)(text)["input_ids"], 0.0
    first, *inner, last = ids
    for place, token in enumerate(inner):
        start = min(max(place - 3, 0), len(inner) - 6)
        window = [*inner[:place], 2, *inner[place + 1 :]][start : start + 6]
        logits = model(torch.tensor([[first, *window, last]])).logits[0, 1 + place - start]
        expected += logits.log_softmax(0)[token].item()
    found = create("masked-lm", folder, max_tokens=8).score(NBestLists.from_texts([[text, ""]]))
    assert found["total"] == pytest.approx([expected, 0], rel=1e-5)
    assert found[FALLBACK].tolist() == [True, False]
    assert "1 of 2 texts are too long" in caplog.text


@pytest.mark.parametrize(
    ("settings", "squash"),
    [
        ({"num_labels": 1}, lambda z: z),
        ({"num_labels": 3}, lambda z: z.log_softmax(0)),
        ({"num_labels": 3, "problem_type": "regression"}, lambda z: z),
        (
            {"num_labels": 2, "problem_type": "multi_label_classification"},
            lambda z: z.sigmoid().log(),
        ),
    ],
)
def test_a_reward_model_reads_a_chat(tmp_path, settings, squash):
    folder = make("llama", tmp_path, head="AutoModelForSequenceClassification", **settings)
    model = hf.AutoModelForSequenceClassification.from_pretrained(folder)
    found, expected = create("classifier", folder, reads="chat").score(LISTS), []
    for source, text in PAIRS:
        turns = [{"role": "user", "content": source}, {"role": "assistant", "content": text}]
        inputs = hf.AutoTokenizer.from_pretrained(folder).apply_chat_template(
            turns, return_tensors="pt"
        )
        expected.append(squash(model(**inputs).logits[0]).tolist())
    del found[FALLBACK]
    assert np.column_stack(list(found.values())) == pytest.approx(np.array(expected), abs=1e-5)


def log_probabilities(model, source, start, scored):
    """Of each token in `scored`, from a run that is not shown it."""
    found = []
    for place, token in enumerate(scored):
        inputs = {"input_ids": [source], "decoder_input_ids": [[*start, *scored[:place]]]}
        with torch.no_grad():
            output = model(
                **{key: torch.tensor(ids) for key, ids in inputs.items()}, use_cache=False
            )
        found.append(output.logits[0, -1].double().log_softmax(0)[token].item())
    return found


@pytest.mark.parametrize("codes", [{}, {"source_language": "de", "target_language": "en"}])
def test_fsmt_scores_in_its_target_vocabulary_without_looking_ahead(folder_of, codes):
    tokenizer, model = loaded(folder := folder_of("fsmt"))
    english = hf.FSMTTokenizer(["en", "de"], *(str(folder / n) for n in ("en", "de", "merges")))
    expected = [
        log_probabilities(model, tokenizer(source).input_ids, [2], english(text).input_ids)
        for source, text in PAIRS
    ]
    assert_columns(create("neural-mt", folder, **codes).score(LISTS), expected)


def test_fsmt_generates_from_its_whole_target_vocabulary(folder_of):
    lists = generate(["das haus"], str(folder_of("fsmt")), method="ancestral", max_new_tokens=9)
    assert re.search(r"x\d\d", " ".join(lists.texts(range(8))))


@pytest.mark.parametrize("spelling", ["{}", "__{}__"])
def test_seamless_starts_with_one_end_token_and_the_language(folder_of, spelling):
    tokenizer, model = loaded(folder := folder_of("seamless"))
    start = [model.config.decoder_start_token_id, tokenizer.convert_tokens_to_ids("__eng__")]
    expected = []
    for source, text in PAIRS:
        inputs = tokenizer(source, text_target=text, src_lang="deu", tgt_lang="eng")
        assert inputs.labels[:2] == start
        expected.append(log_probabilities(model, inputs.input_ids, start, inputs.labels[2:]))
    codes = {"source_language": spelling.format("deu"), "target_language": spelling.format("eng")}
    assert_columns(create("neural-mt", folder, **codes).score(LISTS), expected)
    assert len(generate(["das haus"], str(folder), n=2, max_new_tokens=5, **codes).hypotheses) == 2


def save_embedder(base, folder, pooling="cls", **options):
    """With a dense layer and a limit of 12 tokens."""
    from sentence_transformers.sentence_transformer import modules

    layers = [
        modules.Transformer(str(base), max_seq_length=12),
        modules.Pooling(16, pooling, include_prompt=False),
        modules.Dense(16, 5),
    ]
    layers[0].tokenizer.pad_token = "[MASK]"
    st.SentenceTransformer(modules=layers, **options).save(str(folder), create_model_card=False)
    return folder


def cosines(model, after="", **options):
    pairs = (model.encode([text + after for text in pair], **options) for pair in PAIRS)
    return pytest.approx([st.util.cos_sim(*pair).item() for pair in pairs], abs=1e-5)


@pytest.mark.parametrize("pooling", ["cls", "mean", "weightedmean"])
def test_an_embedding_is_the_librarys(folder_of, tmp_path, pooling):
    prompts = {"prompts": {"query": "the boat "}, "default_prompt_name": "query"}
    model = st.SentenceTransformer(
        str(save_embedder(folder_of("bert"), tmp_path, pooling, **prompts))
    )
    found = create("embedding", tmp_path).score(LISTS)
    assert found["source"] == cosines(model)
    lengths = [max(len(model.tokenizer(f"the boat {t}").input_ids) for t in pair) for pair in PAIRS]
    assert found[FALLBACK].tolist() == [length > 12 for length in lengths]
    assert 0 < found[FALLBACK].sum() < len(PAIRS)
    for before, after in [("", ""), ("a ", " .")]:
        found = create("embedding", tmp_path, prompt=f"{before}{{text}}{after}").score(LISTS)
        assert found["source"] == cosines(model, after, prompt=before)
    model.max_seq_length = 100
    assert create("embedding", tmp_path, max_tokens=100).score(LISTS)["source"] == cosines(model)


def test_an_embedder_keeps_its_pooling_and_its_limit_offline(
    folder_of, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    home = tmp_path / "models--someone--tiny"
    folder = save_embedder(folder_of("bert"), home / "snapshots" / ("0" * 40))
    (home / "refs").mkdir()
    (home / "refs" / "main").write_text(folder.name)
    found = create("embedding", "someone/tiny").score(LISTS)
    assert found["source"] == cosines(st.SentenceTransformer(str(folder)))
    assert "default pooling" not in caplog.text
    (folder / "modules.json").unlink()
    create("embedding", "someone/tiny").score(LISTS)
    assert "none was downloaded, so it gets the default pooling" in caplog.text


@pytest.mark.parametrize("kind", ["gpt2", "t5", "bert"])
def test_a_plain_model_embeds_too(folder_of, kind):
    lists = NBestLists.from_texts([["the house", "", "a boat"]], source=["the house"])
    same, _, other = create("embedding", folder_of(kind)).score(lists)["source"]
    assert other < same == pytest.approx(1)


def test_outputs_leave_the_device_before_they_become_float64(folder_of, tmp_path, monkeypatch):
    class OnApplesGpu(torch.Tensor):
        def double(self):
            raise TypeError("the MPS framework doesn't support float64")

        def cpu(self):
            return self.as_subclass(torch.Tensor)

    folder, run = make("bert", tmp_path, head="AutoModelForSequenceClassification"), Classifier._run
    expected = create("classifier", folder).score(LISTS)["LABEL_0"]
    monkeypatch.setattr(Classifier, "_run", lambda *given: run(*given).as_subclass(OnApplesGpu))
    assert create("classifier", folder).score(LISTS)["LABEL_0"].tolist() == expected.tolist()


def test_the_noisy_channel_turns_its_languages_round(folder_of):
    folder, lm = folder_of("nllb"), folder_of("gpt2")
    found = create("noisy-channel", folder, lm=str(lm), **languages("nllb")).score(LISTS)
    for column, direction in (("direct", "forward"), ("channel", "reverse")):
        alone = create("neural-mt", folder, direction=direction, **languages("nllb")).score(LISTS)
        assert found[column] == pytest.approx(alone["mean"], rel=1e-5)


def test_weights_that_are_missing_are_not_made_up(folder_of, tmp_path):
    from safetensors.torch import load_file, save_file

    file = shutil.copytree(folder_of("gpt2"), tmp_path / "lm") / "model.safetensors"
    weights = load_file(file)
    del weights["transformer.h.1.mlp.c_fc.weight"]
    save_file(weights, file, {"format": "pt"})
    with pytest.raises(PluginError, match=r"lacks 1 weight .* random: transformer.h.1.mlp.c_fc"):
        check_feature({"use": "neural-lm", "model": str(file.parent)})
    with pytest.raises(PluginError, match=r"random: score\.weight"):
        check_feature({"use": "classifier", "model": str(folder_of("gpt2"))})
    with pytest.raises(PluginError, match=r"random: h\.1\.mlp"):
        check_feature({"use": "embedding", "model": str(file.parent)})


def test_nothing_to_score_has_probability_one(folder_of):
    found = create("neural-lm", folder_of("gpt2"), end="").score(NBestLists.from_texts([[""]]))
    assert [found[key].tolist() for key in ("total", "mean", "tokens")] == [[0]] * 3


def test_a_token_never_spans_the_prompt_and_the_text(folder_of):
    folder = folder_of("gpt2")
    # An empty hypothesis puts `end` right after the prompt, and here they make one word.
    assert len(tokens_of(folder, " house")) == 1
    (example,) = create("neural-lm", folder, end="use")._scorer.prompter.examples(["a ho"], [""])
    assert list(example.context) == tokens_of(folder, "a ho")
    assert list(example.scored) == tokens_of(folder, "use")


def test_a_chat_is_scored_to_the_end_of_the_turn(folder_of):
    folder, expected = folder_of("llama"), []
    for source, text in PAIRS:
        turns = [{"role": "user", "content": f"Into {{German}}: {text}"}]
        asked = loaded(folder)[0].apply_chat_template(
            turns, add_generation_prompt=True, tokenize=False
        )
        reply = tokens_of(folder, f"{source}<|done|>")
        expected.append(by_token(folder, tokens_of(folder, asked) + reply)[-len(reply) :])
    settings = {"prompt": "Into {German}: {text}", "chat": True, "direction": "reverse"}
    assert_columns(create("neural-mt", folder, **settings).score(LISTS), expected)


def shapes_read_by(module):
    shapes = []
    module.register_forward_hook(
        lambda _, __, inputs, ___: shapes.append(inputs["input_ids"].shape), with_kwargs=True
    )
    return shapes


def test_each_source_is_read_once(folder_of):
    lists = NBestLists.from_texts([[f"w{n}" for n in range(40)]] * 2, source=["das", "ein boot"])
    feature = create("neural-mt", folder_of("marian"), batch_tokens=64)
    shapes = shapes_read_by(feature._scorer.model.get_encoder())
    feature.score(lists)
    assert sum(rows for rows, _ in shapes) == 2
    feature = create("neural-mt", folder_of("llama"), prompt=PROMPT)
    assert feature._scorer.most_nodes == POSITIONS
    shapes = shapes_read_by(feature._scorer.model)
    feature.score(lists)
    prompt = len(tokens_of(folder_of("llama"), PROMPT))
    assert sum(rows * width for rows, width in shapes) < 80 * prompt / 5


def test_a_large_vocabulary_goes_in_small_batches_and_slices(folder_of, monkeypatch):
    expected = create("neural-lm", folder_of("gpt2")).score(LISTS)["total"]
    words = loaded(folder_of("gpt2"))[1].config.vocab_size
    monkeypatch.setattr(batching, "_LOGITS_PER_BATCH", 30 * words)
    monkeypatch.setattr(logits, "_LOGITS_PER_SLICE", 300)
    feature = create("neural-lm", folder_of("gpt2"))
    assert feature._scorer.most_nodes
    shapes = shapes_read_by(feature._scorer.model)
    assert feature.score(LISTS)["total"] == pytest.approx(expected, rel=1e-5)
    assert all(rows * width <= 30 for rows, width in shapes if rows > 1)
    assert max(width for _, width in shapes) <= 45


@pytest.mark.parametrize(("name", "kind"), [("neural-lm", "gpt2"), ("neural-mt", "marian")])
def test_batches_are_halved_when_memory_runs_out(folder_of, caplog, name, kind):
    feature, most = create(name, folder_of(kind)), 26
    expected = feature.score(LISTS)["total"]

    def refuse(_, __, inputs):
        if inputs.get("decoder_input_ids", inputs.get("input_ids")).numel() > most:
            raise torch.cuda.OutOfMemoryError("CUDA out of memory")

    feature._scorer.model.register_forward_pre_hook(refuse, with_kwargs=True)
    assert feature.score(LISTS)["total"] == pytest.approx(expected, rel=1e-5)
    assert "out of memory; batches now hold" in caplog.text
    most = 0
    with pytest.raises(PluginError, match="out of memory on one sequence"):
        feature.score(LISTS)


@pytest.mark.parametrize(
    ("name", "kind", "settings"),
    [
        ("neural-lm", "gpt2", {}),
        ("neural-mt", "gpt2", {"prompt": PROMPT}),
        ("neural-mt", "marian", {}),
        ("neural-mt", "t5", {"max_tokens": 64}),
    ],
)
def test_text_that_is_too_long_is_scored_whole_and_marked(folder_of, caplog, name, kind, settings):
    long = " ".join(["the boat"] * POSITIONS)
    lists = NBestLists.from_texts([["a", long, f"{long} {long}"], ["a"]], source=["das", long])
    found = create(name, folder_of(kind), **settings).score(lists)
    assert found[FALLBACK].tolist() == [False, True, True, name == "neural-mt"]
    assert found["total"][2] == pytest.approx(2 * found["total"][1], rel=0.1)
    assert "too long" in caplog.text


@pytest.mark.parametrize(
    ("name", "kind", "settings"),
    [
        ("neural-lm", "llama", {}),
        ("neural-mt", "gpt2", {"prompt": PROMPT}),
        ("neural-mt", "marian", {"direction": "reverse"}),
        ("neural-mt", "nllb", languages("nllb")),
    ],
)
def test_they_keep_the_contract(folder_of, name, kind, settings):
    check_feature({"use": name, "model": str(folder_of(kind)), **settings})


def test_half_precision_is_near(folder_of):
    full, half = (create("neural-lm", folder_of("llama"), dtype=t) for t in ("auto", "bfloat16"))
    assert half.score(LISTS)["total"] == pytest.approx(full.score(LISTS)["total"], rel=0.02)
    assert (full._scorer.model.dtype, half._scorer.model.dtype) == (torch.float32, torch.bfloat16)


@pytest.mark.parametrize(
    ("name", "kind", "settings", "message"),
    [
        ("neural-lm", "marian", {}, "is a sequence-to-sequence model"),
        ("neural-lm", "bert", {}, "is a masked model"),
        ("masked-lm", "gpt2", {}, "is not a masked model"),
        ("neural-mt", "fsmt", {"source_language": "en", "target_language": "de"}, "only de into"),
        ("noisy-channel", "t5", {"lm": "any"}, "the reverse direction needs"),
        ("neural-lm", "gpt2", {"device": "abacus"}, "cannot use the device 'abacus'"),
        ("neural-mt", "gpt2", {}, "needs a prompt"),
        ("neural-mt", "gpt2", {"prompt": "{source}"}, "prompt must hold"),
        ("neural-mt", "gpt2", {"prompt": PROMPT, "chat": True}, "has no chat template"),
        ("neural-mt", "marian", {"chat": True}, "are for causal models"),
        ("neural-mt", "marian", languages("m2m"), "takes no language codes"),
        ("neural-mt", "nllb", {}, "needs source_language and target_language"),
        ("neural-mt", "nllb", {"source_language": "deu_Latn"}, "give both"),
        ("neural-mt", "nllb", languages("nllb") | {"source_language": "deu_latn"}, "'deu_Latn'"),
        ("neural-mt", "m2m", languages("nllb"), "unknown language code 'deu_Latn'"),
    ],
)
def test_mistakes_are_named(folder_of, name, kind, settings, message):
    with pytest.raises(PluginError, match=message):
        check_feature({"use": name, "model": str(folder_of(kind)), **settings})


@pytest.mark.parametrize(
    ("missing", "message"),
    [("config.json", "no config.json"), ("token*", "tokeni[sz]er"), ("*.safe*", "cannot load")],
)
def test_a_folder_that_lacks_a_part(folder_of, tmp_path, missing, message):
    shutil.copytree(folder_of("gpt2"), tmp_path / "lm", ignore=shutil.ignore_patterns(missing))
    with pytest.raises(PluginError, match=message):
        check_feature({"use": "neural-lm", "model": str(tmp_path / "lm")})


def test_truncated_weights_are_named(folder_of, tmp_path):
    weights = shutil.copytree(folder_of("gpt2"), tmp_path / "lm") / "model.safetensors"
    weights.write_bytes(weights.read_bytes()[:5000])
    with pytest.raises(PluginError, match="cannot load"):
        check_feature({"use": "neural-lm", "model": str(tmp_path / "lm")})


def test_a_models_own_code_is_not_run(write, tmp_path):
    config = {"model_type": "own", "auto_map": {"AutoConfig": "own.Config"}}
    write("lm/config.json", json.dumps(config))
    write("lm/own.py", f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    with pytest.raises(PluginError, match="code of its own"):
        check_feature({"use": "neural-lm", "model": str(tmp_path / "lm")})
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["neural-lm", "embedding"])
@pytest.mark.parametrize(
    ("file", "classes"),
    [
        ("config.json", {"AutoModelForCausalLM": "own.Model"}),
        ("tokenizer_config.json", {"AutoTokenizer": ["own.Tokenizer", None]}),
    ],
)
def test_a_stock_class_does_not_stand_in_for_a_models_own(folder_of, tmp_path, name, file, classes):
    path = shutil.copytree(folder_of("gpt2"), tmp_path / "lm") / file
    path.write_text(json.dumps(json.loads(path.read_text()) | {"auto_map": classes}))
    with pytest.raises(PluginError, match="code of its own"):
        check_feature({"use": name, "model": str(path.parent)})


def test_a_hub_name_and_its_revisions(tmp_path, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    home, totals = tmp_path / "models--someone--tiny", []
    (home / "refs").mkdir(parents=True)
    for seed, (branch, revision) in enumerate({"main": None, "old": "old"}.items()):
        commit = str(seed) * 40
        (home / "refs" / branch).write_text(commit)
        folder = make("gpt2", home / "snapshots" / commit, seed)
        totals.append(create("neural-lm", "someone/tiny", revision=revision).score(LISTS)["total"])
        assert totals[-1].tolist() == create("neural-lm", folder).score(LISTS)["total"].tolist()
    assert (totals[0] != totals[1]).all()
    with pytest.raises(PluginError, match="someone/other, which is no folder, from the hub"):
        check_feature("neural-lm:model=someone/other")


def test_a_moved_branch_is_scored_anew_but_leaves_saved_work_as_it_was(tmp_path, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    home, old, new = tmp_path / "models--someone--tiny", "0" * 40, "1" * 40
    for seed, commit in enumerate((old, new)):
        make("gpt2", home / "snapshots" / commit, seed)
    (home / "refs").mkdir()
    (home / "refs" / "main").write_text(old)
    path = write_experiment(tmp_path, '[bakeoff]\nselection = "all"\nisolate = false\n', 10)
    features = ["neural-lm:model=someone/tiny", "neural-lm:model=someone/absent"]
    first = run_bakeoff(path, features)
    assert [row.status for row in first.rows] == ["ok", "failed"]
    assert first.rows[1].reason.endswith("it has not been downloaded, and HF_HUB_OFFLINE is set")
    run = RunStore.of(path).get(first.rows[0].run)
    assert run.plugins[0].versions == {"someone/tiny@main": old}
    assert old in cli("runs", "show", path, run.id).out
    scores = Reranker.load(first.combination.saved).reranked(LISTS.with_columns(BASE))[0].scores
    (home / "refs" / "main").write_text(new)
    again = Reranker.load(first.combination.saved).reranked(LISTS.with_columns(BASE))[0].scores
    assert again.tolist() == scores.tolist()
    repeated = repeat_run(path, run.id)
    assert (repeated.same, repeated.differences) == (True, [])
    assert not run_bakeoff(path, features[:1]).rows[0].cached


def test_a_folder_is_relative_to_the_experiment_and_in_the_cache_key(tmp_path):
    experiment = write_experiment(tmp_path, '[bakeoff]\nfeatures = ["neural-lm:model=lm"]\n', 20)
    keys = []
    for seed in range(2):
        make("gpt2", tmp_path / "lm", seed)
        keys.append(resolve("neural-lm:model=lm", tmp_path)[0].key())
    assert keys[0] != keys[1]
    (row,) = cli("bakeoff", experiment, "--json").json()["rows"]
    assert row["status"] == "ok"


def test_try_from_end_to_end(folder_of, tmp_path, monkeypatch):
    experiment = write_experiment(tmp_path, sentences=20)
    monkeypatch.chdir(folder_of("marian").parent)
    run = cli("try", "neural-mt:model=marian", "-e", experiment, "--json")
    assert [row["status"] for row in run.json()["rows"]] == ["ok"]
    assert "no such folder" in cli("try", "neural-mt:model=./maria", "-e", experiment).error()


def test_a_language_model_reads_the_earlier_sentences_of_its_document(folder_of):
    candidates = [["a boat", "a house"], ["the boat"], ["is red", "is old"], ["a house", "red"]]
    lists = replace(NBestLists.from_texts(candidates), groups=["x", "y", "x", "x"])
    feature = create("neural-lm", folder_of("gpt2"), context=2, end=".")
    prompts = ["", "", "", "a boat.", "a boat.", "a boat. is red.", "a boat. is red."]
    expected = feature._scorer.score(prompts, lists.exact_texts()).total
    assert feature.score(lists)["total"] == pytest.approx(expected, rel=1e-5)
    assert check_feature(feature, lists)
