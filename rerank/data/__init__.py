"""The values that every layer passes: lists, text, references, links, derivations and weights."""
