"""Maximal parabolic regularity, the semigroup's estimate, and the state under a rough source.

These are Propositions 3.1 and 3.2 of Castro (2025), and Theorems 3.1 and 4.1 with a source ℓ. On one mesh
all norms are equivalent, so each estimate's constant is followed under refinement. The sources are a pole in
space and time that lies in L^r(0, T; W^(−1,β)) but not in L²(Q), and the finest wave that each mesh resolves.

mpirun -n 2 python demos/studies/rough_sources.py
"""

import numpy as np
import pandas as pd
from shared.grid_norms import lebesgue, negative_sobolev, sobolev
from shared.norms import label_refinement, rate
from shared.square_twin import DIFFUSIVITY, END, REACTION, nodes, square_model
from shared.study import Cause, Study, run

from lowreg4dvar import ParabolicModel

BETA = 4
R = 1.7  # Assumption 3.1 asks for 1.6 < r < 2
LEVEL = 1.02  # a constant that grows by less at the last refinement counts as level
START = "((x - 0.75)^2 + (y - 0.25)^2)^-0.225 * sin(pi*x) * sin(pi*y)"  # in L⁴, and unbounded
#: By name: the reaction, and whether the state starts from ``START`` or from zero.
CASES = {
    "Proposition 3.1": (None, False),
    "Theorem 3.1": (None, True),
    "Theorem 4.1": (REACTION, True),
}
NORMS = {"W": "W^r", "C": "L^r′(C)"}


def wave(number: int) -> str:
    """Return the formula of an eigenfunction of the operator."""
    return f"sin({number}*pi*x) * sin({number}*pi*y)"


def sources(cells: int, times: np.ndarray) -> dict[str, tuple[str, str, np.ndarray]]:
    """Return each source's factor in space, and its factor in time as a formula and as values.

    The pole is rounded off within a quarter of a cell, so that each mesh's quadrature integrates it, and it
    tends to the true pole under refinement. The wave lasts as long as it takes to diffuse, which is when
    it excites the state most.
    """
    number = cells // 4
    decay = 2 * DIFFUSIVITY * (np.pi * number) ** 2
    pole = f"((x - 0.25)^2 + (y - 0.5)^2 + {(0.25 / cells) ** 2:.12f})^-0.65"
    return {
        "pole": (pole, "(t + 1e-12)^-0.55", (times + 1e-12) ** -0.55),
        "wave": (wave(number), f"exp(-{decay} * t)", np.exp(-decay * times)),
    }


def on_grid(model: ParabolicModel, start: str | float, cells: int, times: np.ndarray) -> np.ndarray:
    """Return the state as ``values[time, x, y]``."""
    return model.simulate(start, nodes(cells), times).reshape(len(times), cells + 1, cells + 1)


def constants(cells: int, steps: int) -> pd.DataFrame:
    """Return the state's two norms over the norm of the data, for each case and source."""
    plain = square_model(cells, steps, grading=4)
    times = plain.times.clock()
    lengths = np.diff(times)

    def in_time(norms: np.ndarray, exponent: float) -> float:
        return (lengths @ norms**exponent) ** (1 / exponent)

    rows = {}
    for name, (shape, history, amplitudes) in sources(cells, times).items():
        [field] = on_grid(plain, shape, cells, times[:1])
        size = in_time(amplitudes[1:], R) * negative_sobolev(field, BETA)
        for case, (reaction, rough_start) in CASES.items():
            source = f"{history} * {shape} / {size}"  # of norm 1, so that it weighs the same on every mesh
            model = square_model(cells, steps, grading=4, reaction=reaction, source=source)
            state = on_grid(model, START if rough_start else 0.0, cells, times)
            data = 1 + lebesgue(state[0], BETA) + (reaction is not None)
            slopes = np.diff(state, axis=0) / lengths[:, None, None]
            whole = in_time(sobolev(state[1:], BETA), R) + in_time(negative_sobolev(slopes, BETA), R)
            highest = in_time(np.abs(state[1:]).max(axis=(1, 2)), R / (R - 1))
            rows[case, name] = {"W": whole / data, "C": highest / data}
    return pd.DataFrame(rows).T.rename_axis(["case", "source"])


def smoothing(cells: int, steps: int) -> pd.DataFrame:
    """Return ‖exp(−tA) z‖ in L^β over ‖z‖ in W^(−1,β), by time and for eigenfunctions z."""
    model = square_model(cells, steps, grading=4, scheme="sdirk2")
    times = model.times.clock()
    ratios = {}
    for number in 2 ** np.arange(int(np.log2(cells)) - 1):
        state = on_grid(model, wave(number), cells, times)
        ratios[number] = lebesgue(state, BETA) / negative_sobolev(state[0], BETA)
    return pd.DataFrame(ratios, times).iloc[1:]


def judge_sources(study: Study, table: pd.DataFrame) -> None:
    """Test that each case's constants stay bounded, for each source and norm."""
    statements = {
        "Proposition 3.1": "A has maximal regularity: from u = 0, the norm of y in W^r is at most a constant "
        "times that of ℓ in L^r(W^(−1,β)).",
        "Theorem 3.1": "The norms of y in W^r and in L^r′(C) are at most a constant times ‖ℓ‖ + ‖u‖, (3.6).",
        "Theorem 4.1": "The semilinear state obeys the same with 1 + ‖ℓ‖ + ‖u‖. The theorem has no source.",
    }
    for case, statement in statements.items():
        norms = ["W"] if case == "Proposition 3.1" else list(NORMS)
        own = table.xs(case, level="case")[norms].unstack("source")
        rising = own.loc[:, own.iloc[-1] > LEVEL * own.iloc[-2]]
        least = np.min([rate(1 / own.index, column) for _, column in rising.items()], initial=np.inf)
        record = study.check if case == "Theorem 4.1" else study.statement
        record(
            f"{case} with a source",
            f"Castro 2025, {case}",
            statement,
            f"The largest constant is {own.iloc[-1].max():.3g}. Of {own.shape[1]} pairs of a source and a "
            f"norm, {rising.shape[1]} still rise, and converge with a power of h of at least {least:.2f}.",
            "Each constant is level to 2%, falls, or converges with a power above 0.",
            least > 0,
            largest=own.iloc[-1].max(),
        )


def judge_semigroup(study: Study, ratios: pd.DataFrame) -> None:
    """Test (3.3) as printed, and with the factor t^(−1/2)."""
    plain = ratios.max()
    weighted = ratios.mul(np.sqrt(ratios.index), axis=0).max()
    growth = plain.iloc[-1] / plain.iloc[-2]
    study.statement(
        "Proposition 3.2",
        "Castro 2025, Proposition 3.2",
        "‖exp(−tA) z‖ in L^β is at most C ‖z‖ in W^(−1,β), with one constant for all t, (3.3).",
        f"The constant is {plain.iloc[-1]:.3g} for the finest eigenfunction, and grows {growth:.2f} times "
        "with each doubling of the wave number.",
        f"That factor is below {LEVEL}.",
        growth < LEVEL,
        Cause("slip in the paper", "The estimate of an analytic semigroup has the factor t^(−1/2)."),
        growth=growth,
    )
    spread = weighted.max() / weighted.min()
    study.check(
        "Proposition 3.2, mended",
        "Analytic semigroups",
        "With C t^(−1/2) in the place of C, the estimate holds.",
        f"For wave numbers up to {ratios.columns[-1]}, C is {weighted.min():.3g} to {weighted.max():.3g}.",
        "Within 25% of each other.",
        spread < 1.25,
        constant=weighted.iloc[0],
    )


def main(study: Study) -> None:
    meshes, steps = study.sized(([4, 8, 16], 24), ([16, 32, 64], 64), ([16, 32, 64, 128], 128))
    study.note(
        f"The unit square, k = {DIFFUSIVITY}, T = {END}, β = {BETA} and r = {R}, with {steps} graded steps. "
        "The pole is t^−0.55 |x − x₀|^−1.3, rounded off within a quarter of a cell. The norm of W^r is that "
        "of y in L^r(W^(1,β)) plus that of ∂y/∂t in L^r(W^(−1,β)). Two sources can refute a bound, but not "
        "prove it."
    )
    table = pd.concat({cells: constants(cells, steps) for cells in meshes}, names=["cells"])
    study.table("constants", table, "The state's norms in W^r (W) and L^r′(C) (C), over that of the data.")
    judge_sources(study, table)
    ratios = smoothing(meshes[-1], steps)
    judge_semigroup(study, ratios)

    caption = "Left and middle: the constants under refinement. Right: (3.3) for eigenfunctions."
    with study.axes("estimates", caption, columns=3, height=3.8) as (*pair, semigroup):
        for axes, (norm, title) in zip(pair, NORMS.items(), strict=True):
            for (case, source), own in table[norm].unstack("cells").iterrows():
                style = "o-" if source == "pole" else "x--"
                axes.plot(own, style, color=f"C{list(CASES).index(case)}", label=f"{case}, {source}")
            axes.set_ylim(bottom=0)
            label_refinement(axes, f"constant in {title}")
        pair[0].figure.legend(handles=pair[0].lines, loc="outside lower center", ncols=3, frameon=False)
        semigroup.loglog(ratios, label=[f"n = {number}" for number in ratios])
        bound = ratios.mul(np.sqrt(ratios.index), axis=0).max(axis=None) / np.sqrt(ratios.index)
        semigroup.loglog(ratios.index, bound, "k:", label="C / √t")
        semigroup.set(xlabel="t", ylim=(1, 3 * ratios.max(axis=None)), xlim=(1e-5, END))
        semigroup.set_title("‖exp(−tA) z‖ / ‖z‖", fontsize="medium")
        semigroup.legend(frameon=False, fontsize="x-small")


if __name__ == "__main__":
    run(main)
