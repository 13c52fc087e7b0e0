"""Lipschitz continuity and differentiability of the semilinear control-to-state map S.

On one mesh all norms are equivalent, and any smooth map passes. So the estimates' constants are followed
under refinement, in directions h that include the roughest that each mesh can hold. The norm W is that of
L^r(0, T; W^{1,β}). The equation bounds the rest of the thesis's norm, that of ∂y/∂t, by it.
"""

import numpy as np
import pandas as pd
from shared.grid_norms import lebesgue, sobolev
from shared.square_twin import BETA, DIFFUSIVITY, REACTION, SETTING, TRUTH, nodes, owned_values, square_model
from shared.study import COLOURS, Study, run

import lowreg4dvar as lr

R = 1.8  # Assumption 3.1 asks for 20/13 < r < 2
LENGTHS = 0.5 ** np.arange(6)  # of h, in L^β
NUDGE = 1e-4  # the step of the central difference for S″
GROWTH = 1.1  # a constant that grows by less at the last refinement counts as bounded
CONSTANTS = {
    "energy": ("Lemma 4.2, (4.19a)", "S is Lipschitz from L² to L²(H¹₀) ∩ C(L²)."),
    "Lipschitz": ("Lemma 4.2, (4.19b)", "S is Lipschitz from L^β to W."),
    "pointwise": ("Lemma 4.2 with (4.5)", "S is Lipschitz from L^β to L^r′(C), where sensors make sense."),
    "first remainder": ("Theorem 4.2", "S is Fréchet differentiable from L^β to W."),
    "second remainder": ("Theorem 4.2", "For d = 2, S is twice Fréchet differentiable."),
    "derivative": (
        "Lemma 4.6, (4.43b)",
        "S′(u)h is Lipschitz in u from L^β to W, in proportion to ‖h‖ in L².",
    ),
}
ORDERS = {"first remainder": 2, "second remainder": 3}


def directions(cells: int) -> dict:
    """Return the directions h by name. The pole and the spike sit at a node beside the truth's pole."""

    def distance(x: np.ndarray) -> np.ndarray:
        return cells * np.hypot(x[0] - 0.25, x[1] - 0.5)

    return {
        "smooth": lambda x: np.sin(np.pi * x[0]) * np.sin(2 * np.pi * x[1]),
        "pole": lambda x: np.maximum(distance(x), 0.5) ** -0.39 * np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]),
        "spike": lambda x: 1.0 * (distance(x) < 0.5),
        "chequers": lambda x: np.cos(cells * np.pi * x[0]) * np.cos(cells * np.pi * x[1]),
    }


def ratios(cells: int, steps: int) -> pd.DataFrame:
    """Return each estimate's left side over its right, for each direction and length."""
    model = square_model(cells, steps, grading=3, reaction=REACTION)
    times = model.times.clock()
    shape = (steps + 1, cells + 1, cells + 1)
    everywhere = lr.Readings.from_arrays(nodes(cells), times, np.zeros((steps + 1, (cells + 1) ** 2)), 1.0)
    linearise = lr.cost_function(model, everywhere, lr.L2(1.0)).model.linearise  # S and S′, at every node

    def in_time(norms: np.ndarray, exponent: float) -> float:
        return (model.times.lengths @ norms[1:] ** exponent) ** (1 / exponent)

    def norm(values: np.ndarray) -> float:
        return in_time(sobolev(values.reshape(shape), BETA), R)

    control = owned_values(model, TRUTH)
    rows = {}
    here = linearise(control)
    for name, field in directions(cells).items():
        unit = owned_values(model, field)
        unit /= lebesgue(here.tangent(unit).reshape(shape)[0], BETA)
        first = here.tangent(unit)
        ahead, behind = (linearise(control + step * unit).tangent(unit) for step in (NUDGE, -NUDGE))
        second = (ahead - behind) / (2 * NUDGE)
        square = lebesgue(first.reshape(shape)[0], 2)
        for length in LENGTHS:
            there = linearise(control + length * unit)
            change = there.predicted - here.predicted
            field = change.reshape(shape)
            rows[name, length] = {
                "energy": (in_time(sobolev(field, 2), 2) + lebesgue(field, 2).max()) / (length * square),
                "Lipschitz": norm(change) / length,
                "pointwise": in_time(np.abs(field).max(axis=(1, 2)), R / (R - 1)) / length,
                "first remainder": norm(change - length * first) / length**2,
                "second remainder": norm(change - length * first - length**2 / 2 * second) / length**3,
                "derivative": norm(there.tangent(unit) - first) / (length * square),
                "from L²": norm(change) / (length * square),
            }
    return pd.DataFrame(rows).T.rename_axis(["direction", "length"])


def main(study: Study) -> None:
    meshes, steps = study.sized(([4, 8], 4), ([16, 32, 64], 24), ([16, 32, 64, 128], 48))
    study.note(
        f"{SETTING} S is differenced about that state, with r = {R} and {steps} graded steps of backward "
        f"Euler. There are four directions h, with lengths from 1 to 1/{1 / LENGTHS[-1]:.0f} in L^β. S′ is "
        "the exact tangent, and S″ its central difference. A few directions can refute a bound, but not "
        "prove it."
    )
    table = pd.concat({cells: ratios(cells, steps) for cells in meshes}, names=["cells"])
    worst = table.groupby("cells").max()
    finest = table.loc[meshes[-1]]
    growth = worst.iloc[-1] / worst.iloc[-2]
    study.table(
        "constants", worst, "Each estimate's constant: the largest ratio over directions and lengths."
    )

    for name, (source, statement) in CONSTANTS.items():
        values = {"constant": worst[name].iloc[-1], "growth": growth[name]}
        agree = growth[name] < GROWTH
        ours = f"The constant is {values['constant']:.3g}, {growth[name]:.2f} times that on the mesh before. "
        criterion = f"The factor is below {GROWTH}"
        if name in ORDERS:
            slopes = np.log2(finest[name].xs(LENGTHS[-2], level=1) / finest[name].xs(LENGTHS[-1], level=1))
            values["order"] = order = ORDERS[name] + slopes.min()
            ours += f"The remainder's order in ‖h‖ is at least {order:.2f}. "
            criterion += f", and the order above {ORDERS[name] - 0.3}"
            agree &= order > ORDERS[name] - 0.3
        if name == "energy":
            bound = 1 + (2 * DIFFUSIVITY) ** -0.5
            criterion += f", and the constant below 1 + (2k)^−½ = {bound:.3g}, which a monotone g implies"
            agree &= values["constant"] < bound
        study.statement(
            name, f"Castro 2025, {source}", statement, ours.strip(), f"{criterion}.", agree, **values
        )
    spike = table["from L²"].xs("spike", level="direction").groupby("cells").max()
    rate = np.log2(spike.iloc[-1] / spike.iloc[-2])
    expected = 2 - 2 / R - 2 / BETA
    study.check(
        "not Lipschitz from L²",
        "A check that the experiment can fail",
        f"S is not Lipschitz from L² to W: by scaling, a spike's ratio grows like cells^{expected:.2f}.",
        f"It grows like cells^{rate:.2f}.",
        "Within 0.1 of that power.",
        abs(rate - expected) < 0.1,
        rate=rate,
    )

    caption = (
        "Left: the constants under refinement. Right: the remainders of S's expansion, on the finest mesh."
    )
    with study.axes("estimates", caption, columns=2, height=4) as (left, right):
        left.loglog(worst[list(CONSTANTS)], "o-", label=list(CONSTANTS))
        left.loglog(spike, "s--", color="black", label="from L², a spike")
        left.set(xlabel="cells a side", ylabel="constant")
        left.set_xticks(meshes, meshes)
        left.set_xticks([], minor=True)
        left.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
        for (name, order), style in zip(ORDERS.items(), ("o-", "x--"), strict=True):
            remainders = finest[name].unstack("direction")
            right.set_prop_cycle(color=COLOURS)
            lines = right.loglog(remainders.mul(remainders.index**order, axis=0), style)
        right.legend(lines, remainders.columns, frameon=False, fontsize="small")
        right.set(xlabel="‖h‖ in L^β", ylabel="remainder in W", title="after S′ (solid) and S″ (dashed)")


if __name__ == "__main__":
    run(main)
