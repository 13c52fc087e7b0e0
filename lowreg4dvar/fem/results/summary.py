"""An analysis in a few lines of text."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .analysis import Analysis

_SHOWN = 12  # parameters in a summary


def summary_text(analysis: "Analysis") -> str:
    used = analysis.fit[analysis.fit["used"]]
    outcome = "Converged" if analysis.converged else "NOT CONVERGED"
    lines = [
        f"{outcome} at iteration {analysis.iterations} "
        f"({analysis.result.inner_iterations} CG steps) in {analysis.seconds:.1f} s, by {analysis.route}.",
        f"Cost {analysis.cost:.8g} = misfit {analysis.misfit:.6g} + background {analysis.background:.6g}.",
        f"RMS residual {np.sqrt(np.mean(used['residual'] ** 2)):.4g} over {len(used):,} readings "
        f"of {used['sensor'].nunique()} sensors.",
    ]
    if ball := analysis._problem.ball:
        status = "kept" if not analysis.converged else "active" if analysis.multiplier else "inactive"
        lines.append(
            f"The bound is {status}: the integral of "
            f"|u|^{ball.exponent:g} is {analysis.constraint_value:.6g} of at most {ball.bound:g}, "
            f"and the multiplier {analysis.multiplier:.6g}."
        )
    if analysis.at_bounds is not None:
        lines.append(f"{analysis.at_bounds:.1%} of u's values are at a pointwise bound.")
    shown = analysis.parameters.head(max(len(analysis._problem.names), _SHOWN))
    lines += [f"{row.Index} = {row.estimate:.5g} ± {row.sd:.2g}" for row in shown.itertuples()]
    if more := len(analysis.parameters) - len(shown):
        lines.append(f"The table of parameters has {more} more offsets.")
    return "\n".join(
        lines + [f"Note: {n}" for n in analysis.notes] + [f"Warning: {w}" for w in analysis.warnings]
    )
