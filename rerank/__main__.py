"""`python -m rerank`, which is the command `rerank`."""

from rerank.experiments.cli import main

if __name__ == "__main__":
    main()
