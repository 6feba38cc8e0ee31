"""Defaults and limits, apart from the code so that reading an experiment file imports little."""

UNITS = "phrase pairs"

STACK_SIZE = 100
DISTORTION_LIMIT = 10
WORD_CLASSES = 100
LEXICALISED_REORDERING = True

MAX_DISTORTION = 60
MAX_PHRASE = 30
