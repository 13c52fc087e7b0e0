"""C source that evaluates a CasADi function for several arguments at once, one in each SIMD lane.

Each kind of instruction becomes a kernel, a loop over the lanes, and a table lists the kernels in the order
in which they run. A function that is called without being inlined is one kernel, which keeps its values in
registers. So the code stays as short for a year as for a week: only the table grows.
"""

from collections.abc import Iterator
from itertools import accumulate
from string import Template
from typing import Any

import casadi

LANES = 8

_SOURCE = Template("""
#include <math.h>
#include <stddef.h>
#define LANES $lanes
#define KERNEL(name) static void name(double *work, const int *at)
#define EACH_LANE _Pragma("omp simd") for (int lane = 0; lane < LANES; lane++)
#define SLOT(number) (work + (size_t)at[number] * LANES)[lane]

static inline double sq(double x) { return x * x; }
static inline double sign(double x) { return x < 0 ? -1 : x > 0 ? 1 : x; }
/* The library's would keep a loop from being vectorised. */
static inline double least(double x, double y) { return (x < y) | (y != y) ? x : y; }
static inline double most(double x, double y) { return (x > y) | (y != y) ? x : y; }
#define fmin least
#define fmax most

$kernels

/* Each entry is a kernel's number, the count of its slots, and those slots. */
static const int table[] = {$table};
static void (*const kernels[])(double *, const int *) = {$names};

/* The first slots of work hold the argument, the next the result, and the others registers and constants. */
void evaluate(size_t count, const double *arguments, double *results, double *work) {
    for (size_t first = 0; first < count; first += LANES) {
        size_t used = count - first < LANES ? count - first : LANES;
        for (size_t lane = 0; lane < LANES; lane++)
            for (size_t i = 0; i < $inputs; i++)
                work[i * LANES + lane] = arguments[(first + (lane < used ? lane : 0)) * $inputs + i];
        for (const int *at = table; at < table + sizeof table / sizeof *table; at += 2 + at[1])
            kernels[at[0]](work, at + 2);
        for (size_t lane = 0; lane < used; lane++)
            for (size_t i = 0; i < $outputs; i++)
                results[(first + lane) * $outputs + i] = work[($inputs + i) * LANES + lane];
    }
}
""")


def in_lanes(function: casadi.Function) -> tuple[str, list[float]]:
    """Return the C source for an SX function of one vector with one dense result, and each slot's start."""
    inputs = function.nnz_in(0)
    outputs = function.nnz_out(0)
    unread = inputs + outputs  # takes register −1, CasADi's for a call's result that nothing reads
    slots = [0.0] * (unread + 1 + function.sz_w())
    table = []
    place: dict[int, int] = {}  # the slot that holds each register's present value
    kernels: dict[str, int] = {}
    bodies: dict[int, str] = {}
    for operation, node, sources, targets in _instructions(function):
        if operation == casadi.OP_INPUT:
            place[targets[0]] = sources[1]
            continue
        if operation == casadi.OP_CONST:
            place[targets[0]] = len(slots)
            slots.append(float(node))
            continue
        used = [place[source] for source in sources]
        if operation == casadi.OP_OUTPUT:
            body = "SLOT(1) = SLOT(0);"
            used = [*used, inputs + targets[1]]
        else:
            place |= {target: unread + 1 + target for target in targets}
            used += [place[target] for target in targets]
            if operation == casadi.OP_CALL:
                called = node.which_function()
                body = bodies[hash(called)] = bodies.get(hash(called)) or _body(called)
            else:
                operands = [f"SLOT({number})" for number in range(len(sources))]
                body = f"SLOT({len(sources)}) = {casadi.print_operator(node, operands)};"
        table += [kernels.setdefault(body, len(kernels)), len(used), *used]
    source = _SOURCE.substitute(
        lanes=LANES,
        inputs=inputs,
        outputs=outputs,
        kernels="\n".join(f"KERNEL(k{n}) {{ EACH_LANE {{ {body} }} }}" for body, n in kernels.items()),
        names=", ".join(f"k{n}" for n in kernels.values()),
        table=", ".join(map(str, table)),
    )
    return source, slots


def _body(function: casadi.Function) -> str:
    """Its slots are its arguments' entries, then its results'. These may share, so the results go last."""
    sizes = [*map(function.nnz_in, range(function.n_in())), *map(function.nnz_out, range(function.n_out()))]
    starts = [0, *accumulate(sizes)]
    lines = []
    stores = []
    names = dict[int, str]()
    for number, (operation, node, sources, targets) in enumerate(_instructions(function)):
        if operation == casadi.OP_OUTPUT:
            stores.append(f"SLOT({starts[function.n_in() + targets[0]] + targets[1]}) = {names[sources[0]]};")
            continue
        if operation == casadi.OP_INPUT:
            value = f"SLOT({starts[sources[0]] + sources[1]})"
        elif operation == casadi.OP_CONST:
            value = float(node).hex().replace("inf", "INFINITY").replace("nan", "NAN")
        else:
            value = casadi.print_operator(node, [names[source] for source in sources])
        names[targets[0]] = f"v{number}"
        lines.append(f"double v{number} = {value};")
    return "\n".join(lines + stores)


def _instructions(function: casadi.Function) -> Iterator[tuple[int, Any, list[int], list[int]]]:
    """Each one's operation and expression, the registers that it reads, and those that it writes."""
    for k, node in enumerate(casadi.vertsplit(function.instructions_sx())):
        yield function.instruction_id(k), node, function.instruction_input(k), function.instruction_output(k)
