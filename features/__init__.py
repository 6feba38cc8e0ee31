"""The built-in features, one to a file. They use the public plugin API and nothing more."""
