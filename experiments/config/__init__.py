"""The experiment file, and the text files that it names."""
