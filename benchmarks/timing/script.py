"""Choosing among HumanEval's samples with pandas, scikit-learn and LightGBM.

It prints accuracy in per cent. Ties are averaged, and the learners are cross-validated on halves
of the prompts, eight times over. It has no intervals, no selection and no report.
"""

import sys
from math import comb

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier
from sklearn.linear_model import LogisticRegression

table = pd.read_json(sys.argv[1], lines=True)
prompts = table.groupby("id").correct
table["votes"] = table.groupby(["id", "answer"]).text.transform("size").fillna(0)
inputs = table[["tests_passed", "votes"]].assign(words=table.text.str.split().str.len())


def accuracy(scores: pd.Series) -> float:
    return (
        table[scores == scores.groupby(table.id).transform("max")]
        .groupby("id")
        .correct.mean()
        .mean()
    )


def held_out(learner: LogisticRegression | LGBMClassifier, seed: int) -> float:
    ids, scores = np.random.default_rng(seed).permutation(table.id.unique()), 0.0 * table.votes
    for half in (first := table.id.isin(ids[::2])), ~first:
        scores[~half] = learner.fit(inputs[half], table.correct[half]).predict_proba(inputs[~half])[
            :, 1
        ]
    return accuracy(scores)


trees = LGBMClassifier(n_estimators=60, num_leaves=8, extra_trees=True, n_jobs=1, verbose=-1)
found = {
    "first sample": prompts.first().mean(),
    "pass@1": prompts.mean().mean(),
    "pass@10": prompts.agg(lambda c: 1 - comb(len(c) - c.sum(), 10) / comb(len(c), 10)).mean(),
    "majority": accuracy(table.votes),
    "votes times tests passed": accuracy(table.votes * table.tests_passed),
    "logistic regression": np.mean(
        [held_out(LogisticRegression(max_iter=500), n) for n in range(8)]
    ),
    "boosted trees": np.mean([held_out(trees, n) for n in range(8)]),
    "oracle": prompts.max().mean(),
}
print((100 * pd.Series(found)).round(2).to_string())
