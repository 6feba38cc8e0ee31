"""A new kind of decoder takes one folder and one entry in the registry."""

from copies import Copy
from support import write_experiment

SETTINGS = """
from rerank.baseline_decoder.common.settings import DecoderSettings


class GlossSettings(DecoderSettings):
    shout: bool = False
"""
TRAINER = """
from collections import Counter
from dataclasses import dataclass, replace

from rerank import NBestLists
from rerank.baseline_decoder.common.decoder import BaseDecoder
from rerank.baseline_decoder.common.system import BaseSystem
from rerank.baseline_decoder.common.trainer import Trainer
from rerank.runtime.storage import storable


@storable("gloss-search")
@dataclass(frozen=True)
class Search:
    shout: bool


class GlossDecoder(BaseDecoder):
    '''Word for word, with and without the last word.'''

    names = ("Words",)

    def __init__(self, glosses, source, search):
        self.glosses, self.source, self.search = glosses, source, search

    def _decode(self, weights, n, advance):
        def translate(number):
            words = [self.glosses.get(word, word) for word in self.source[number]]
            texts = [" ".join(words), " ".join(words[:-1])][:: 1 if weights["Words"] > 0 else -1]
            return [text + " !" * self.search.shout for text in texts[:n]]

        lists = NBestLists.from_texts(self._each_sentence(translate, advance))
        lists = lists.with_columns({"Words": lists.hypotheses.lengths})
        return replace(lists, source=self.source)


@storable("gloss-system")
@dataclass(frozen=True)
class GlossSystem(BaseSystem):
    glosses: dict
    weights: dict
    search: Search
    source_annotator: None = None

    decoder_class = GlossDecoder

    def decoder(self, source, syntax):
        return GlossDecoder(self.glosses, source, self.search)


class GlossTrainer(Trainer):
    decoder_class = GlossDecoder
    needs = frozenset(["train"])

    def key(self, source):
        return [self.provider.training_key(self.needs), source, self.settings.shout]

    def initial_weights(self, names):
        return {"Words": -1.0}

    def decoder(self, source, name, models, syntax):
        return self.system(models, {}, None).decoder(source, syntax)

    def system(self, models, weights, annotator):
        text = self.training_text()
        pairs = Counter(p for sides in zip(text.source, text.target) for p in zip(*sides))
        glosses = dict(pair for pair, _ in reversed(pairs.most_common()))
        return GlossSystem(glosses, weights, Search(self.settings.shout))
"""
ENTRY = 'Kind(("gloss",), "gloss.settings:GlossSettings", "gloss.trainer:GlossTrainer"),'


def test_a_third_decoder_is_tuned_saved_and_reranked(tmp_path, write):
    copy = Copy(tmp_path / "site")
    for name, text in {"__init__": "", "settings": SETTINGS, "trainer": TRAINER}.items():
        write(f"site/rerank/baseline_decoder/gloss/{name}.py", text)
    copy.edit("baseline_decoder/registry.py", "DECODERS = [", f"DECODERS = [{ENTRY}")
    path = write_experiment(tmp_path, '[decoder]\nmodel = "gloss"\nshout = false\n')
    path.write_text(path.read_text().replace("nbest =", "# nbest ="))

    decoded = copy.rerank("decode", path, "--export", tmp_path / "parts", "--json").json()
    assert (round(decoded["bleu"]), decoded["weights"]["Words"] > 0) == (100, True)
    text = write("new.src", "W1 W2 zebra\n")
    assert copy.rerank("translate", text, "--system", decoded["system"]).out == "w1 w2 zebra\n"
    assert copy.rerank("try", "length", "-e", path, "--json").json()["rows"][0]["status"] == "ok"

    path.write_text(path.read_text().replace("shout = false", 'features = ["labels"]'))
    assert "so it can only rerank gloss lists" in copy.rerank("decode", path).error()
    path.write_text(path.read_text().replace('features = ["labels"]', "shuot = true"))
    assert "did you mean 'shout'" in copy.rerank("decode", path).error()
