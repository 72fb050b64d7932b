"""Trace every branch of a function, and keep the unused ones out of its derivatives."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NoReturn

import casadi as ca

_MOST_RUNS = 64  # ways through a function, and tests along one of them
_CONSTANT = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR}
_CONSTANT |= {ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL}  # all have the derivative zero
_STEEP = {ca.OP_POW, ca.OP_CONSTPOW, ca.OP_SQRT, ca.OP_ASIN, ca.OP_ACOS, ca.OP_HYPOT}
_SHIFT = 2.0**500  # times this, any float of a model is a whole number


@dataclass
class _Branch:
    """One way through a function: the answers that its first tests get, and every test met."""

    answers: list[bool]
    tests: list[ca.SX] = field(default_factory=list)
    refusal: str = ""


_BRANCH: ContextVar[_Branch] = ContextVar("run")


def entries(matrix: ca.SX) -> list[ca.SX]:
    """Return the stored entries of a matrix, column after column."""
    found: Any = matrix.nonzeros()  # CasADi's stubs give them a type that Python never sees
    return found


def every_branch(function: Callable[[], ca.SX]) -> ca.SX:
    """Run `function` once for each way through its `if`s, and join the results by `if_else`."""
    runs = count(1)

    def follow(answers: list[bool]) -> ca.SX:
        if next(runs) > _MOST_RUNS:
            raise TypeError("it has too many branches, where np.where or np.maximum would do")
        given, run = len(answers), _Branch(answers)
        token = _BRANCH.set(run)
        try:
            result = function()
        finally:
            _BRANCH.reset(token)
        if run.refusal:  # the function caught it, and went a way that no number would
            raise TypeError(run.refusal)
        for i in reversed(range(given, len(run.tests))):
            other = follow([*run.answers[:i], False])
            pairs = zip(entries(result), entries(other), strict=True)
            test = run.tests[i]
            joined = [a if ca.is_equal(a, b, 2) else ca.if_else(test, a, b) for a, b in pairs]
            result = ca.vcat([ca.SX(0, 1), *joined])
        return result

    return follow([])


def refuse(reason: str) -> NoReturn:
    """End the current run of `every_branch`, since a symbol cannot do what it asks."""
    _BRANCH.get(_Branch([])).refusal = reason
    raise TypeError(reason)


def decide(test: ca.SX) -> bool:
    """Return the answer that the current run of `every_branch` gives to an `if`."""
    if test.is_constant():
        return bool(float(test))
    # A special case such as `if sigma == 1` holds at one point, and would hide the slope there.
    if test.op() not in (ca.OP_LT, ca.OP_LE, ca.OP_AND, ca.OP_OR, ca.OP_NOT):
        refuse("it tests a value for equality, where < or > would do")
    run = _BRANCH.get()
    if len(run.tests) == _MOST_RUNS:
        refuse("it loops until a value passes a test")
    run.tests.append(test)
    if len(run.answers) < len(run.tests):
        run.answers.append(True)
    return run.answers[len(run.tests) - 1]


def maximum(a: ca.SX, b: ca.SX) -> ca.SX:
    """Return `np.maximum(a, b)` as a choice of branch. A tie takes the mean of the two slopes."""
    first, second = b <= a, a <= b  # neither holds for NaN, which gives 0 / 0
    return (_masked(first, a) + _masked(second, b)) / (first + second)


def constants(values: ca.SX) -> list[float]:
    """Return the numbers that an expression holds."""
    nodes, _ = _graph(entries(values), every=True)
    return [float(node) for node in nodes.values() if node.is_constant()]


def guarded(values: ca.SX, variables: ca.SX) -> ca.SX:
    """Return the same values, with derivatives that no unused branch can make NaN.

    `if_else` masks what a branch passes forward. But the reverse mode sends a zero into the branch,
    and zero times its infinite slope is NaN. So each branch also masks what it reads.
    """
    nodes, operands = _graph(entries(values))
    varies = _where_varying(nodes, operands, variables)
    used = _where_used(nodes, operands, entries(values))
    new = dict(nodes)
    for key, node in nodes.items():
        if not operands[key] or varies[key].is_zero() or node.is_call() or node.is_output():
            continue
        inner = [
            new[k] if varies[k].is_zero() or used[k] is used[key] else _masked(used[key], new[k])
            for k in operands[key]
        ]
        new[key] = _applied(node, inner)
        if node.op() in _STEEP and not varies[key].is_one():
            # Where max(k - 2, 0)**0.3 is flat, the chain rule reads infinity times zero.
            without_slope = ca.floor(node * _SHIFT) / _SHIFT
            new[key] = ca.if_else(varies[key], new[key], without_slope)
    return ca.vcat([ca.SX(0, 1), *(new[value.element_hash()] for value in entries(values))])


def rounding_scale(values: ca.SX) -> ca.SX:
    """Return the most that the values move, for each unit of relative error in every operation.

    This is the running error bound of Wilkinson, to first order.
    """
    nodes, operands = _graph(entries(values))
    errors, new = ca.SX.sym("error", len(nodes)), dict(nodes)
    for error, (key, node) in zip(entries(errors), nodes.items(), strict=True):
        is_plain = operands[key] and not (node.is_call() or node.is_output())
        exact = _applied(node, [new[k] for k in operands[key]]) if is_plain else node
        new[key] = exact * (1 + error)
    slopes = ca.fabs(ca.jacobian(ca.vcat([new[v.element_hash()] for v in entries(values)]), errors))
    finite = ca.sum2(ca.if_else(slopes < ca.inf, slopes, 0))  # an unused branch may give NaN
    return ca.substitute(finite, errors, ca.SX.zeros(len(nodes)))


Nodes = dict[int, ca.SX]
Operands = dict[int, list[int]]


def _masked(test: ca.SX, value: ca.SX) -> ca.SX:
    return ca.SX.binary(ca.OP_IF_ELSE_ZERO, test, value)


def _applied(node: ca.SX, operands: list[ca.SX]) -> ca.SX:
    """Return a node's operation on other operands."""
    if (op := node.op()) == ca.OP_IF_ELSE_ZERO:
        return _masked(node.dep(0), *operands)
    return (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(op, *operands)


def _graph(roots: list[ca.SX], every: bool = False) -> tuple[Nodes, Operands]:
    """Return the nodes that derivatives pass through, or `every` one, each after its operands."""
    nodes: Nodes = {}
    operands: Operands = {}
    stack = [(root.element_hash(), root, False) for root in roots]
    while stack:
        key, node, finished = stack.pop()
        if finished:
            nodes[key] = node
        elif key not in operands:
            op = node.op()
            places = range(op == ca.OP_IF_ELSE_ZERO and not every, node.n_dep())
            places = range(0) if op in _CONSTANT and not every else places
            below = [(operand.element_hash(), operand, False) for operand in map(node.dep, places)]
            operands[key] = [k for k, _, _ in below]
            stack += [(key, node, True), *below]
    return nodes, operands


def _where_varying(nodes: Nodes, operands: Operands, variables: ca.SX) -> Nodes:
    """Return for each node the condition under which it depends on the variables."""
    never, always = ca.SX(0), ca.SX(1)
    varies = {variable.element_hash(): always for variable in entries(variables)}
    for key, node in nodes.items():
        condition = varies.get(key, never)
        for k in operands[key]:
            condition = _either(condition, varies[k])
        if node.op() == ca.OP_IF_ELSE_ZERO and not condition.is_zero():
            condition = ca.logic_and(node.dep(0), condition)
        varies[key] = condition
    return varies


def _where_used(nodes: Nodes, operands: Operands, roots: list[ca.SX]) -> Nodes:
    """Return for each node the condition under which it reaches a root."""
    used = dict.fromkeys((root.element_hash() for root in roots), ca.SX(1))
    for key, node in reversed(nodes.items()):
        condition = used[key]
        if node.op() == ca.OP_IF_ELSE_ZERO:
            condition = ca.logic_and(node.dep(0), condition)
        for k in operands[key]:
            used[k] = _either(used.get(k, condition), condition)
    return used


def _either(a: ca.SX, b: ca.SX) -> ca.SX:
    if a is b or a.is_one() or b.is_zero():
        return a
    return b if b.is_one() or a.is_zero() else ca.logic_or(a, b)
