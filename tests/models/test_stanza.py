"""The Stanza annotator, on the real library and tiny models. Nothing here leaves the machine."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from types import SimpleNamespace

import pytest

from rerank import Bleu, NBestLists, References, write_lists
from rerank.data.text import Sentences
from rerank.data.words import ROOT, Word, phrase_tree
from rerank.models.syntax.accuracy import measure_accuracy
from rerank.models.syntax.projection import project
from rerank.models.syntax.stanza_annotator import StanzaAnnotator, _with_dependencies
from rerank.models.syntax.stanza_models import is_language_code
from rerank.models.syntax.treebanks import read_treebank
from rerank.runtime import storage
from rerank.runtime.errors import RerankError
from support import cli

pytestmark = pytest.mark.extras

# The trainers' name for each file, and its place in a download.
FILES = {
    "pos": ("en_demo_tagger.pt", "pos/demo.pt"),
    "lemma": ("en_demo_lemmatizer.pt", "lemma/demo.pt"),
    "depparse": ("en_demo_parser.pt", "depparse/demo.pt"),
    "constituency": ("en_demo_constituency.pt", "constituency/demo.pt"),
    "pretrain": ("en_demo.pretrain.pt", "pretrain/demo.pt"),
    "forward_charlm": ("en_demo_forward_charlm.pt", "forward_charlm/demo.pt"),
    "backward_charlm": ("en_demo_backward_charlm.pt", "backward_charlm/demo.pt"),
}
INPUTS = ["pretrain", "forward_charlm", "backward_charlm"]
DEPENDENCIES = ["pos", "depparse", *INPUTS]
AWKWARD = [
    [],
    ["(", "", ")", "a b", "_", "\n", "\u00a8", "-NONE-", "ROOT", "((", "#", "|", "x" * 5000],
    [""],
    ["the", "dog"] * 100,
    [],
]
# Stanza reads its environment on import, so the language codes need a process of their own.
BY_CODE = """
import json, logging, sys
from rerank.runtime.errors import RerankError
from rerank.models.syntax.stanza_annotator import StanzaAnnotator
from rerank.data.text import Sentences
logging.basicConfig(stream=sys.stdout, level=logging.INFO)
logging.getLogger("rerank").setLevel(logging.WARNING)
text, results = Sentences.from_tokens(json.load(sys.stdin)), []
for code in sys.argv[1:]:
    try:
        found = StanzaAnnotator(code).annotate(text, 1)
        results.append([found.sentence(row, tokens) for row, tokens in enumerate(text)])
    except RerankError as error:
        results.append(str(error))
print(json.dumps(results))
"""


@pytest.fixture(scope="module")
def tiny():
    """Skipping here, and not on import, lets the tests that need no Stanza run everywhere."""
    pytest.importorskip("stanza", reason="the stanza extra is not installed")
    import torch

    import tiny_stanza

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield tiny_stanza
    torch.set_num_threads(threads)


@pytest.fixture(scope="module")
def trained(tiny, tmp_path_factory):
    """As the trainers left it, with a checkpoint and the corpus beside the models."""
    folder = tmp_path_factory.mktemp("trained")
    tiny.train_models(folder)
    return folder


@pytest.fixture(scope="module")
def text(trained):
    return read_treebank(trained / "test.conllu")[0].slice(0, 20)


@pytest.fixture(scope="module")
def full(trained):
    return StanzaAnnotator(str(trained))


@pytest.fixture(scope="module")
def expected(full, text):
    return annotate(full, text)


@pytest.fixture
def lay_out(trained, tmp_path):
    def lay_out(kinds=FILES, downloaded=False, name="home/en"):
        for kind in kinds:
            path = tmp_path / name / FILES[kind][downloaded]
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(trained / FILES[kind][0], path)
        return tmp_path / name

    return lay_out


@pytest.fixture
def hub(tmp_path):
    """Serves the folder `hub` on the loopback interface, and notes what is asked for."""
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "hub")) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        environment = os.environ | {
            "STANZA_RESOURCES_DIR": str(tmp_path / "home"),
            "STANZA_RESOURCES_URL": url,
            "STANZA_RESOURCES_VERSION": "test",
            "STANZA_MODEL_URL": url + "/{lang}/{filename}",
            "no_proxy": "127.0.0.1",
        }

        def by_code(text, *codes):
            options = {"input": json.dumps(list(text)), "env": environment, "cwd": tmp_path}
            return json.loads(python(BY_CODE, *codes, **options))

        yield SimpleNamespace(asked=asked, by_code=by_code)
        server.shutdown()


def python(code, *arguments, **options):
    command = [sys.executable, "-c", code, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def annotate(model, sentences):
    annotator = model if isinstance(model, StanzaAnnotator) else StanzaAnnotator(model)
    text = Sentences.from_tokens(sentences)
    found = annotator.annotate(text, jobs=1)
    return [found.sentence(row, tokens) for row, tokens in enumerate(text)]


def columns(sentences, *fields):
    return [[tuple(getattr(word, name) for name in fields) for word in s] for s in sentences]


def error_of(action):
    with pytest.raises(RerankError) as caught:
        action()
    assert "\n" not in str(caught.value)
    return str(caught.value)


def write_resources(path, folder):
    """In the form of Stanza's own resources.json, for the models in `folder`."""
    needs = {"depparse": INPUTS, "constituency": ["pretrain"]}
    listing = {
        kind: {
            "demo": {
                "md5": hashlib.md5((folder / place).read_bytes()).hexdigest(),
                "dependencies": [{"model": k, "package": "demo"} for k in needs.get(kind, [])],
            }
        }
        for kind, (_, place) in FILES.items()
    }
    package = dict.fromkeys(["tokenize", "mwt", "pos", "lemma", "depparse", "constituency"], "demo")
    listing["packages"] = {"default": package | {"ner": "demo", "optional": {"coref": "demo"}}}
    path.write_text(json.dumps({"en": listing, "eng": {"alias": "en"}, "url": "unused"}))


def directly(trained, text, processors):
    import stanza

    (trained / "resources.json").write_text("{}")
    paths = {kind: str(trained / name) for kind, (name, _) in FILES.items()}
    pipeline = stanza.Pipeline(
        "en",
        str(trained),
        processors=f"tokenize,{processors}",
        download_method=None,
        allow_unknown_language=True,
        tokenize_pretokenized=True,
        constituency_pretrain_path=paths["pretrain"],
        **{f"{name}_model_path": paths[name] for name in processors.split(",")},
        **{f"depparse_{kind}_path": paths[kind] for kind in INPUTS},
    )
    return pipeline(list(text)).sentences


def spans(node, start=0):
    """(label, start, stop) for the phrases of one of Stanza's trees, parents first."""
    if not node.is_preterminal():
        yield node.label, start, start + len(node.leaf_labels())
        for child in node.children:
            yield from spans(child, start)
            start += len(child.leaf_labels())


def assert_well_formed(words):
    assert [word.head for word in words].count(ROOT) == 1
    tree = phrase_tree(words)
    assert [node.word for node in tree if not node.children] == [word.form for word in words]
    for node in tree:
        assert [child.start for child in node.children[1:]] == [c.stop for c in node.children[:-1]]


def test_accuracy_on_held_out_sentences(lay_out, trained):
    annotator = StanzaAnnotator(lay_out([*DEPENDENCIES, "lemma"]))
    accuracy = measure_accuracy(annotator, trained / "test.conllu", jobs=1)
    assert accuracy.tags > 90
    assert accuracy.uas > 80
    assert accuracy.las > 75


def test_results_are_stanzas_own(trained, text, expected):
    theirs = directly(trained, text, "pos,lemma,depparse,constituency")
    arcs = [[(word.upos, word.head - 1, word.deprel) for word in s.words] for s in theirs]
    assert columns(expected, "tag", "head", "relation") == arcs
    for words, sentence in zip(expected, theirs, strict=True):
        ours = [(n.label, n.start, n.stop) for n in phrase_tree(words) if n.children]
        assert [("ROOT", 0, len(words)), *ours] == list(spans(sentence.constituency))


def test_batches_change_nothing(trained, text, expected):
    class InThrees(StanzaAnnotator):
        batch = 3

    assert annotate(InThrees(trained), text) == expected


def test_phrases_are_projected_from_dependencies_alone(lay_out, text):
    found = StanzaAnnotator(lay_out(DEPENDENCIES)).annotate(text, jobs=1)
    again = project(found)
    for row, tokens in enumerate(text):
        assert found.sentence(row, tokens) == again.sentence(row, tokens)
    assert str(phrase_tree(found.sentence(0, text[0]))).startswith("(S ")


def test_dependencies_come_from_brackets_alone(lay_out, text, expected):
    annotator = StanzaAnnotator(lay_out(["pos", "constituency", "pretrain"]))
    found, phrases = annotate(annotator, text), ("tag", "anchor", "spine", "level", "argument")
    assert annotator.has_trees
    assert columns(found, *phrases) == columns(expected, *phrases)
    assert columns(found, "head") == columns(found, "anchor") != columns(expected, "head")


@pytest.mark.parametrize(("side", "top"), [("left", 0), ("right", -1)])
def test_head_rules(lay_out, write, side, top):
    rules = write("rules", f"* {side} DET|NOUN|VERB|ADJ|ADP|PUNCT|NP|VP|PP|S|SBAR|ADJP|ADVP|XP\n")
    annotator = StanzaAnnotator(lay_out(["pos", "constituency", "pretrain"]), rules)
    (words,) = annotate(annotator, [["the", "woman", "drew", "a", "cow"]])
    assert words[top].head == ROOT


def test_a_tagger_alone(lay_out, text, expected):
    annotator = StanzaAnnotator(lay_out(["pos", "lemma"]))
    assert not annotator.has_trees
    assert not annotator.annotate(text, jobs=1).has_trees
    assert columns(annotate(annotator, text), "tag") == columns(expected, "tag")


@pytest.mark.parametrize("kinds", [FILES, DEPENDENCIES, ["pos", "constituency", "pretrain"]])
def test_awkward_sentences(lay_out, kinds):
    annotator = StanzaAnnotator(lay_out(kinds))
    found = annotate(annotator, AWKWARD)
    assert list(map(len, found)) == list(map(len, AWKWARD))
    for words in filter(None, found):
        assert_well_formed(words)
    assert annotate(annotator, [[]]) == [[]]
    assert len(annotator.analyse(Sentences.from_tokens([]), 1)) == 0


def test_escapes_are_undone(full):
    escaped = "&quot; the dog &apos;s cow -LRB- &amp; a &#91; tv &#93; -RRB- @-@ &lt; &#124; ."
    plain = "\" the dog 's cow ( & a [ tv ] ) - < | ."
    first, second = columns(annotate(full, [escaped.split(), plain.split()]), *Word._fields[1:])
    assert first == second


def test_further_roots_hang_from_the_first():
    """Stanza's graph parser never gives these, but the interface does not promise that."""
    arcs = [SimpleNamespace(head=head, deprel="root" if not head else "obj") for head in (0, 3, 0)]
    words = _with_dependencies([Word("a", "X")] * 3, SimpleNamespace(words=arcs))
    assert columns([words], "head", "relation") == [[(ROOT, "root"), (2, "obj"), (0, "dep")]]


@pytest.mark.parametrize(
    ("unaries", "length"), [(14, 30), (0, 200)], ids=["the parser gives up", "too deep to hold"]
)
def test_a_sentence_with_no_usable_tree_is_flat(tiny, lay_out, caplog, unaries, length):
    folder = lay_out(["pos", "pretrain"])
    tree = f"(ROOT (S {'(S ' * unaries}(NOUN dog){')' * unaries} (VERB ran)))"
    paths = folder / FILES["constituency"][0], folder / FILES["pretrain"][0]
    tiny.write_constituency(*paths, [tree], likes=["Close", "Open", "Shift"])
    before, words, after = annotate(folder, [["a", "dog"], ["dog"] * length, ["a", "cow"]])
    assert_well_formed(words)
    assert [word.spine for word in words if word.spine] == ["XP"]
    assert phrase_tree(before).label == phrase_tree(after).label == "S"
    assert caplog.text.count("no usable phrase tree") == 1


def test_the_layout_of_a_download(lay_out, text, expected):
    folder = lay_out(downloaded=True)
    before = sorted(folder.parent.rglob("*"))
    assert annotate(folder, text) == expected
    assert sorted(folder.parent.rglob("*")) == before


def test_the_trainers_own_tree(lay_out, trained, text, expected):
    for kind in FILES:
        place = "charlm" if kind.endswith("charlm") else "pos" if kind == "pretrain" else kind
        folder = lay_out([kind], name=f"saved_models/{place}").parent
    shutil.copy(trained / "en_demo_parser_checkpoint.pt", folder / "depparse")
    assert annotate(folder, text) == expected


def test_resources_json_chooses_among_several(lay_out, text, expected):
    folder = lay_out(downloaded=True)
    for kind in FILES:
        (folder / kind / "another.pt").write_bytes(b"never read")
    message = error_of(StanzaAnnotator(folder).check)
    assert "more than one tagger: pos/another.pt, pos/demo.pt" in message
    write_resources(folder.parent / "resources.json", folder)
    assert annotate(folder, text) == expected
    (folder / "pretrain/demo.pt").unlink()
    assert "pretrain/demo.pt; download them again" in error_of(StanzaAnnotator(folder).check)


def test_a_model_names_its_own_embedding(tiny, lay_out, text, expected):
    folder = lay_out()
    tiny.write_embedding(folder / "another.pretrain.pt", ["dog"])
    assert annotate(folder, text) == expected
    (folder / "en_demo.pretrain.pt").rename(folder / "renamed.pretrain.pt")
    message = error_of(lambda: annotate(folder, text))
    assert "could be any of another.pretrain.pt, renamed.pretrain.pt" in message


@pytest.mark.parametrize("kind", INPUTS)
def test_a_missing_input(lay_out, text, kind):
    folder = lay_out(set(DEPENDENCIES) - {kind})
    message = error_of(lambda: annotate(folder, text))
    assert message.startswith(f"{folder / 'en_demo_parser.pt'}: it was trained with a ")
    assert f"{FILES[kind][0]}, which is missing" in message


@pytest.mark.parametrize("kind", FILES)
def test_a_damaged_file_is_named(lay_out, text, kind):
    folder = lay_out(downloaded=True)
    write_resources(folder.parent / "resources.json", folder)
    path = folder / FILES[kind][1]
    path.write_bytes(path.read_bytes()[:500])
    assert error_of(lambda: annotate(folder, text)).startswith(f"{path}: damaged")


def test_a_file_of_the_wrong_kind(lay_out, text):
    folder = lay_out(["lemma"])
    (folder / FILES["lemma"][0]).rename(folder / FILES["pos"][0])
    assert "each file is what its name says" in error_of(lambda: annotate(folder, text))


def test_check(lay_out, tmp_path, write):
    def message(*arguments):
        return error_of(StanzaAnnotator(*arguments).check)

    assert message(tmp_path / "none").startswith(f"{tmp_path / 'none'}: there is no such folder")
    assert "not a folder" in message(write("file.pt", ""))
    assert "there is no Stanza tagger in it" in message(lay_out(["depparse"]))
    folder = lay_out(["pos"])
    assert "a head rule is" in message(folder, write("rules", "NP up\n"))
    StanzaAnnotator(folder).check()
    write(folder / "b_tagger.pt", "")
    assert "more than one tagger: b_tagger.pt, en_demo_tagger.pt" in message(folder)


def test_fingerprint_follows_content(lay_out, write):
    def digest(*arguments):
        return storage.digest(StanzaAnnotator(*arguments).fingerprint())

    folder = lay_out()
    seen = [digest(folder)]
    assert digest(lay_out(name="moved")) == seen[0]
    for name, _ in FILES.values():
        write(folder / name, f"another {name}")
        seen.append(digest(folder))
    seen += [digest(folder, write("rules", f"* {side}\n")) for side in ("left", "right")]
    assert len(set(seen)) == len(seen)


def test_cheap_questions_do_not_import_torch(trained):
    code = """
import sys
from rerank.models.syntax.stanza_annotator import StanzaAnnotator
annotator = StanzaAnnotator(sys.argv[1])
annotator.check(), annotator.fingerprint(), StanzaAnnotator("en").check()
print(annotator.has_trees, "torch" in sys.modules)
"""
    assert python(code, trained) == "True False\n"


def test_threads_and_one_pipeline(lay_out, text):
    import torch

    folder, threads = lay_out(["pos"]), []
    annotator = StanzaAnnotator(folder)
    annotator.annotate(text, jobs=1)
    shutil.rmtree(folder)
    with torch.nn.modules.module.register_module_forward_hook(
        lambda *_: threads.append(torch.get_num_threads())
    ):
        annotator.annotate(text.slice(0, 1), jobs=2)
    assert (set(threads), torch.get_num_threads()) == ({2}, 1)


def test_a_downloaded_language_needs_no_network(lay_out, hub, text, expected):
    folder = lay_out(downloaded=True)
    write_resources(folder.parent / "resources.json", folder)
    assert hub.by_code(text, "en", "ENG") == json.loads(json.dumps([expected, expected]))
    assert hub.asked == []


def test_an_absent_language_is_downloaded(lay_out, hub, text, expected):
    folder = lay_out(downloaded=True, name="hub/en")
    write_resources(folder.parent / "resources_test.json", folder)
    found, unknown = hub.by_code(text, "en", "xx")
    assert found == json.loads(json.dumps(expected))
    models = {f"/en/{place}" for _, place in FILES.values()}
    assert set(hub.asked) == {"/resources_test.json", *models}
    assert unknown.startswith("Stanza has no tagger for 'xx'")


def test_a_language_that_cannot_be_downloaded(tiny, hub, tmp_path):
    (tmp_path / "en").mkdir()
    (message,) = hub.by_code([["dog"]], "en")
    assert "python -c \"import stanza; stanza.download('en')\"" in message
    assert message.endswith("for the folder of that name, write ./en")


def test_language_codes():
    assert all(map(is_language_code, ["en", "grc", "zh-hans"]))
    assert not any(map(is_language_code, ["./en", "en/", "my-model", "models", ""]))


def test_storing(tmp_path):
    storage.save(tmp_path / "annotator.npz", StanzaAnnotator(Path("models"), Path("rules")))
    assert storage.load(tmp_path / "annotator.npz", StanzaAnnotator) == StanzaAnnotator(
        "models", "rules"
    )


def test_storing_after_use(full, text, expected, tmp_path):
    storage.save(tmp_path / "annotator.npz", full)
    assert annotate(storage.load(tmp_path / "annotator.npz", StanzaAnnotator), text) == expected


def test_a_saved_folder_moves_with_the_project():
    def move(path):
        return f"moved/{path}"

    assert StanzaAnnotator("a/b", "r").relocated(move) == StanzaAnnotator("moved/a/b", "moved/r")
    assert StanzaAnnotator("en").relocated(move) == StanzaAnnotator("en")


def test_without_the_extra():
    code = """
import sys
sys.modules["stanza"] = None
from rerank.runtime.errors import RerankError
from rerank.models.syntax.stanza_annotator import StanzaAnnotator
annotator = StanzaAnnotator("en")
for action in (annotator.check, annotator.fingerprint, lambda: annotator.has_trees):
    try:
        action()
    except RerankError as error:
        print(error)
"""
    message = "Stanza is not installed; run pip install '.[stanza]' in rerank's source folder\n"
    assert python(code) == 3 * message


def test_an_experiment_and_its_combination(trained, tmp_path, write):
    lines = read_treebank(trained / "test.conllu")[0].lines()[:45]
    settings = f"[syntax]\ntarget_stanza = '{os.path.relpath(trained, tmp_path)}'\n"
    settings += "[train]\nsource = 'train'\ntarget = 'train'\n[tuning]\nseeds = 1\nrestarts = 2\n"
    write("train", "\n".join(lines[20:]))
    for split, own in (("dev", lines[:10]), ("test", lines[10:20])):
        write(split, "\n".join(own))
        pairs = [[" ".join(line.split()[::-1]), line] for line in own]
        candidates = [pair[:: 1 if row % 2 else -1] for row, pair in enumerate(pairs)]
        write_lists(
            NBestLists.from_texts(candidates, {"Order": [1, 0] * 10}), tmp_path / f"{split}.npz"
        )
        settings += f"[{split}]\nreferences = '{split}'\nnbest = '{split}.npz'\n"
    results = cli(
        "bakeoff", write("exp.toml", settings), "-f", "parse-probability", "--jobs", 1, "--json"
    ).json()
    assert results["combination"]["features"] == ["parse-probability"]
    applied = cli("apply", tmp_path / "test.npz", "-w", tmp_path / "exp.work/combination", "-j1")
    score = Bleu().score_texts(applied.out.splitlines(), References([lines[10:20]]))
    assert score == pytest.approx(results["combination"]["saved_scores"]["test"])
    assert score > results["baseline"]["test"]
    missing = write("exp.toml", settings.replace("stanza = '", "stanza = 'no/"))
    assert "there is no such folder" in cli("try", "pos-lm", "-e", missing).error()
