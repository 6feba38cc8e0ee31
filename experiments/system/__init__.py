"""The baseline system, which makes the lists when an experiment has none."""
