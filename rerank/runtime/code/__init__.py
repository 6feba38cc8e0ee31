"""Telling which code a result was made by, from its source and without importing it."""
