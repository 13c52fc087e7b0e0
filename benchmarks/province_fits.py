"""Whether each weekly fit of Ecuador's 24 provinces converges to a strict minimiser, in both cycles."""

import pandas as pd

import seir

if __name__ == "__main__":
    counts = seir.ecuador.cases()
    for cycle, fit in {"carried": seir.fit, "published": seir.thesis.fit_published}.items():
        weeks = pd.concat(
            fit(counts.frame[name][:"2021-09-02"], people).weeks
            for name, people in counts.populations.items()
        )
        print(
            f"{cycle}: of {len(weeks):,} weeks, {weeks['converged'].sum():,} converge and "
            f"{(weeks['curvature'] > 0).sum():,} meet the second-order condition."
        )
