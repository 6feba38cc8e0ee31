"""A generated German-English corpus, and the whole main job run on it."""
