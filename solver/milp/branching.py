"""Branching in time order on the kept linear model.

Each node is one warm solve, a small part of what CBC's own search spends before it begins. The
searches are limited by nodes and not by time, so their results do not depend on the machine.
"""

import heapq
from contextlib import suppress
from itertools import count
from math import inf
from typing import NamedTuple

from solver.milp.cbc import InfeasibleError, Solution
from solver.milp.kept import solve_relaxed
from solver.milp.matrix import Matrix
from solver.milp.rules import Rules

_COMPLETING_NODES = 20


class Node(NamedTuple):
    matrix: Matrix
    solution: Solution


def best_first(root: Node, rules: Rules, steps: int, nodes: int) -> list[Node]:
    """The open nodes, cheapest first, once the first keeps all rules of the first `steps` steps.

    So the first one's objective is a bound, also when the search stops at its limit.
    """
    order = count()
    heap = [(root.solution.objective, -next(order), root)]
    while heap and (nodes := nodes - 2) >= 0:
        broken = rules.broken(heap[0][2].solution.values)
        if not len(broken) or rules.step_of(broken)[0] >= steps:
            break
        for child in _children(heapq.heappop(heap)[2], rules, int(broken[0])):
            heapq.heappush(heap, (round(child.solution.objective, 9), -next(order), child))
    return [node for _, _, node in sorted(heap)]


def dive(open_nodes: list[Node], rules: Rules, nodes: int) -> Solution | None:
    """A solution that keeps all rules: mend the earliest broken one the cheaper way, and go on."""
    stack = open_nodes[::-1]
    while stack and (nodes := nodes - 2) >= 0:
        node = stack.pop()
        if not len(broken := rules.broken(node.solution.values)):
            return node.solution
        children = _children(node, rules, int(broken[0]))
        stack += sorted(children, key=lambda child: -round(child.solution.objective, 9))
    return None


def completed(matrix: Matrix, rules: Rules, below: float = inf) -> Solution | None:
    """A short dive in a program with most choices fixed, for a solution that costs less."""
    try:
        node = Node(matrix, solve_relaxed(matrix))
    except InfeasibleError:
        return None
    found = dive([node], rules, _COMPLETING_NODES) if node.solution.objective < below else None
    return found if found and found.objective < below else None


def _children(node: Node, rules: Rules, rule: int) -> list[Node]:
    children = []
    for matrix in rules.ways_to_keep(rule, node.matrix):
        with suppress(InfeasibleError):
            children.append(Node(matrix, solve_relaxed(matrix)))
    return children
