"""Apart from the code, so that reading an experiment file imports little."""

COUNT = 50
MOST_NEW = 1000
