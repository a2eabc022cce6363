"""Finds the solutions of a linear system whose non-zero unknowns cost least, by branch and bound."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from eaad_filters.lattices.design.exact import System

# The search only asks what is zero, so it counts modulo a prime; the caller solves its answers exactly.
_PRIME = 2**31 - 1
_MOST_NODES = 100_000
_MOST_TIES = 64


def cheapest_supports(system: System, costs: Sequence[int]) -> tuple[list[list[int]], bool]:
    """The sets of non-zero unknowns that tie for the least cost, and whether the search was complete."""
    order = sorted(range(len(costs)), key=lambda place: (costs[place], place), reverse=True)
    prices = np.array([costs[place] for place in order])
    start = [value.numerator * pow(value.denominator, -1, _PRIME) for value in system.solution()]
    # Row 0 is a solution, and the other rows are what may be added to it.
    table = np.array([[row[place] % _PRIME for place in order] for row in (start, *system.freedoms())])
    least = int(prices[table[0] != 0].sum())
    ties = {tuple(np.flatnonzero(table[0]))}
    pending = [(table, np.zeros(len(order), bool))]
    for _ in range(_MOST_NODES):
        if not pending:
            break
        table, kept = pending.pop()
        movable = table[1:].any(axis=0)
        fixed = ~movable & (table[0] != 0)
        cost = int(prices[fixed | kept].sum())
        undecided = np.flatnonzero(movable & ~kept)
        if cost > least or (len(table) > 1 and not len(undecided)):
            continue
        if len(table) > 1:
            place = undecided[0]
            pending.append((table, kept | (np.arange(len(order)) == place)))
            pending.append((_with_zero_at(table, place), kept))
            continue
        if (cost := int(prices[fixed].sum())) < least:
            least, ties = cost, set()
        if len(ties) < _MOST_TIES:
            ties.add(tuple(np.flatnonzero(fixed)))
    return sorted(sorted(order[place] for place in tie) for tie in ties), not pending


def _with_zero_at(table: np.ndarray, place: int) -> np.ndarray:
    row = 1 + np.flatnonzero(table[1:, place])[0]
    pivot = table[row] * pow(int(table[row, place]), -1, _PRIME) % _PRIME
    rest = np.delete(table, row, axis=0)
    return (rest - np.outer(rest[:, place], pivot)) % _PRIME
