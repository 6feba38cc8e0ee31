"""Real Stanza models, small enough to train in seconds with no network."""

from pathlib import Path

import torch
from stanza.models import charlm, constituency_parser, lemmatizer, parser, tagger
from stanza.models.common.char_model import CharacterLanguageModel, build_charlm_vocab
from stanza.models.common.foundation_cache import FoundationCache
from stanza.models.common.pretrain import Pretrain, PretrainedWordVocab
from stanza.models.constituency import parser_training, tree_reader

from rerank.data.words import phrase_tree
from rerank.experiments.demo.corpus import write_corpus
from rerank.models.syntax.treebanks import read_treebank

TAGGER, PARSER, LEMMATISER = "en_demo_tagger.pt", "en_demo_parser.pt", "en_demo_lemmatizer.pt"
CONSTITUENCY, EMBEDDING = "en_demo_constituency.pt", "en_demo.pretrain.pt"
CHARLMS = "en_demo_forward_charlm.pt", "en_demo_backward_charlm.pt"

_SMALL = """
    --lang en --hidden_dim 48 --num_layers 1 --deep_biaff_hidden_dim 24 --word_emb_dim 24
    --tag_emb_dim 12 --char_emb_dim 8 --char_hidden_dim 16 --transformed_dim 12 --word_cutoff 1
    --dropout 0.1 --word_dropout 0.05 --optim adam --lr 0.02 --cpu
"""
_SMALL_CONSTITUENCY = """
    --lang en --shorthand en_demo --hidden_size 16 --tag_embedding_dim 4 --delta_embedding_dim 4
    --transition_embedding_dim 4 --transition_hidden_size 4 --num_lstm_layers 1 --no_retag --cpu
"""


def train_models(folder: Path) -> None:
    """Write train.conllu, test.conllu and a model of each kind.

    The tagger reads nothing but its own file. The dependency parser reads the embedding and the
    character models, and the constituency parser the embedding alone.
    """
    write_corpus(folder, train=600, dev=0, test=0)
    blocks = (folder / "train.en.conllu").read_text().strip().split("\n\n")
    for name, part in (("train", blocks[:500]), ("test", blocks[500:]), ("dev", blocks[:5])):
        (folder / f"{name}.conllu").write_text("".join(f"{block}\n\n" for block in part))
    text, gold = read_treebank(folder / "train.conllu")
    torch.manual_seed(0)
    write_embedding(folder / EMBEDDING, text.words)
    for name, forward in zip(CHARLMS, (True, False), strict=True):
        settings = vars(charlm.build_argparse().parse_args([]))
        settings |= {"char_emb_dim": 4, "char_hidden_dim": 8}
        vocabulary = {"char": build_charlm_vocab(str(folder / "train.en"))}
        CharacterLanguageModel(settings, vocabulary, is_forward_lm=forward).save(str(folder / name))

    def train(trainer, name, options, *more):
        files = ["--train_file", folder / "train.conllu", "--eval_file", folder / "dev.conllu"]
        saving = ["--shorthand", "en_demo", "--save_dir", folder, "--save_name", name]
        trainer.main([*options.split(), *map(str, [*files, *saving, *more])])

    steps = "--max_steps 60 --eval_interval 60 --fix_eval_interval"
    train(tagger, TAGGER, f"{_SMALL} {steps} --batch_size 32 --no_pretrain")
    train(lemmatizer, LEMMATISER, "--dict_only --cpu")
    train(
        parser,
        PARSER,
        f"{_SMALL} --max_steps 120 --eval_interval 120 --batch_size 400 --charlm",
        *("--charlm_shorthand", "en_demo", "--charlm_save_dir", folder),
        *("--wordvec_pretrain_file", folder / EMBEDDING),
    )
    trees = [f"(ROOT {phrase_tree(gold.sentence(row, text[row]))})" for row in range(50)]
    write_constituency(folder / CONSTITUENCY, folder / EMBEDDING, trees)


def write_embedding(path: Path, words, size: int = 8) -> None:
    vocabulary = PretrainedWordVocab(list(words), lower=True)
    Pretrain(vocab=vocabulary, emb=torch.randn(len(vocabulary), size)).save(str(path))


def write_constituency(path: Path, embedding: Path, trees, likes=()) -> None:
    """An untrained parser with the labels of `trees`, since Stanza's trainer needs Java to score.

    It takes the first legal move that starts with one of `likes`, such as `Open` or `Shift`.
    """
    torch.manual_seed(0)
    options = [*_SMALL_CONSTITUENCY.split(), "--retag_method", "upos"]
    settings = constituency_parser.parse_args([*options, "--wordvec_pretrain_file", str(embedding)])
    trees = tree_reader.read_trees("\n".join(trees))
    trainer, *_ = parser_training.build_trainer(settings, trees, trees, [], FoundationCache(), None)
    for number, move in enumerate(trainer.model.transitions):
        for rank, name in enumerate(likes):
            if repr(move).startswith(name):
                trainer.model.output_layers[-1].bias.data[number] = 1000.0 * (len(likes) - rank)
    trainer.save(str(path), save_optimizer=False)
