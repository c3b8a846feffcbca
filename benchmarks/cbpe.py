"""NannyML's CBPE on saved scores. Runs under NannyML's own interpreter, so imports nothing of ours.

Usage: python benchmarks/cbpe.py SCORES.npz ESTIMATES.npy
"""

import sys
import warnings

import nannyml
import numpy as np
import pandas as pd


def frame(scores):
    return pd.DataFrame({"score": scores, "flag": (scores >= 0.5).astype(int)})


def estimate_auc(scores, labels, targets):
    estimator = nannyml.CBPE(
        y_pred_proba="score",
        y_pred="flag",
        y_true="label",
        metrics=["roc_auc"],
        problem_type="classification_binary",
        chunk_number=1,
    ).fit(frame(scores).assign(label=labels))
    results = (estimator.estimate(frame(target)).filter(period="analysis") for target in targets)
    return [result.to_df()["roc_auc", "value"].item() for result in results]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    saved = np.load(sys.argv[1])
    targets = [saved[name] for name in sorted(saved) if name.startswith("target")]
    draws = zip(saved["scores"], saved["labels"], strict=True)
    np.save(sys.argv[2], [estimate_auc(scores, labels, targets) for scores, labels in draws])
