"""Shared defaults, apart from the code so that reading an experiment file imports little."""

RULES_PER_SOURCE = 100
ROUNDS = 8
