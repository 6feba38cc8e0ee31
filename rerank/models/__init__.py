"""Things that are trained or loaded: aligners, language models, parsers and networks."""
