"""Han's aggregation (sections 2 and 3): a few states `z = C y` in place of many.

    y(t) = A y(t-1) + B x(t)      the full system, with n states
    z(t) = F z(t-1) + D x(t)      the reduced one, with m states: its *order*

Every method comes down to `C` (m by n, `left` in the code) and a matrix `R` (n by m, `right`) with
`C R = I`, which gives `F = C A R` and `D = C B`. Outputs keep their exact impact multipliers,
unless they are themselves among the `z`.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from worldlink_common.errors import InputError
from worldlink_common.names import listing
from worldlink_common.types import Floats
from worldlink_model.dynamics.roots import DISTINCT, sorted_roots, split_at
from worldlink_model.dynamics.state_space import StateSpace


@dataclass(frozen=True)
class Reduction:
    """A system and its reduced form. `aggregation` is `C`.

    `entry` takes a move in the full system's states to one in the reduced states. It is `C`, except
    in Davison's method, where the `kept` outputs are themselves the reduced states.
    """

    full: StateSpace
    reduced: StateSpace
    aggregation: Floats
    entry: Floats
    kept: Sequence[str] = ()

    @classmethod
    def of(cls, full: StateSpace, left: Floats, right: Floats) -> Reduction:
        reduced = dataclasses.replace(
            full,
            transition=left @ full.transition @ right,
            impact=left @ full.impact,
            memory=full.memory @ right,
            states=[f"Z{number + 1}" for number in range(len(left))],
        )
        return cls(full, reduced, left, left)

    def effects_of(self, other: StateSpace) -> Floats:
        """How the inputs of `other` move the reduced states and then the outputs, within a period.

        `other` is the full system with other inputs.
        """
        on_states = self.entry @ other.impact
        on_outputs = other.direct.copy()
        for state, name in enumerate(self.kept):
            on_outputs[self.full.outputs.index(name)] = on_states[state]
        return np.vstack([on_states, on_outputs])

    def aggregation_errors(self, periods: int) -> Floats:
        """`e = z - C y` after a lasting unit in each input, by period, aggregate and input.

        It follows `e(t) = F e(t-1) + (F C - C A) y(t-1) + (D - C B) x(t)` (2.7).
        """
        full, reduced = self.full, self.reduced
        by_state = reduced.transition @ self.aggregation - self.aggregation @ full.transition
        by_input = reduced.impact - self.aggregation @ full.impact
        state = np.zeros(full.impact.shape)
        error = np.zeros(by_input.shape)
        errors = []
        for _ in range(periods):
            error = reduced.transition @ error + by_state @ state + by_input
            errors.append(error)
            state = full.transition @ state + full.impact
        return np.array(errors)


def _check_order(system: StateSpace, order: int) -> None:
    if not 1 <= order <= len(system.states):
        raise InputError(f"The order must be from 1 to {len(system.states)}, the number of states.")


def by_matrix(system: StateSpace, matrix: Floats) -> Reduction:
    """Least squares for a given aggregation (3.25)."""
    right, _, rank, _ = linalg.lstsq(matrix, np.eye(len(matrix)))
    if rank < len(matrix):
        raise InputError(
            f"Only {rank} of the {len(matrix)} aggregates are independent. Remove the others."
        )
    return Reduction.of(system, matrix, right)


def _dominant(system: StateSpace, order: int) -> tuple[Floats, Floats]:
    """`C` and `R` for the `order` largest roots, which must be clearly larger than the next."""
    _check_order(system, order)
    # In their own units, small states would be lost in the rounding of large ones.
    sizes = system.sizes_of(system.states)
    transition = system.transition * sizes / sizes[:, None]
    roots = sorted_roots(transition)
    # The -1 stands below the smallest root, so that keeping all of them is always allowed.
    moduli = np.append(np.abs(roots), -1.0)
    drops = moduli[:-1] - moduli[1:]
    allowed = 1 + np.flatnonzero(drops > DISTINCT * np.maximum(moduli[:-1], 0.1))
    if order not in allowed:
        root = roots[order - 1]
        if abs(root.imag) > DISTINCT:
            tie = f"the complex pair {root.real:.4g} \u00b1 {abs(root.imag):.4g}i"
        else:
            tie = f"the repeated root {root.real:.4g}"
        nearest = [*allowed[allowed < order][-1:], *allowed[allowed > order][:1]]
        raise InputError(
            f"Order {order} would split {tie}. Use order {listing(map(str, nearest), 'or')}."
        )
    left, right = split_at(transition, moduli[order - 1 : order + 1].mean())
    return left / sizes, right * sizes[:, None]


def by_roots(system: StateSpace, order: int) -> Reduction:
    """Keep the largest roots (3.6). The aggregation is then exact."""
    return Reduction.of(system, *_dominant(system, order))


def by_kept_variables(system: StateSpace, kept: Sequence[str]) -> Reduction:
    """Davison: the largest roots, with the `kept` variables as the states.

    `F = P11 L P11^-1` and `D = P11 (Q11 B1 + Q12 B2)`, which corrects Han's (3.17). `L` holds the
    roots, `P11` is the kept variables' rows of their eigenvectors, and `[Q11 Q12]` the rows of the
    inverse of all eigenvectors that belong to them. Any basis of the same space gives the same
    `F` and `D`, so `right` serves for the eigenvectors, and `left` for those rows.
    """
    left, right = _dominant(system, len(kept))
    rows = [system.states.index(name) for name in kept]
    p11 = right[rows]
    if linalg.svdvals(p11 / system.sizes_of(kept)[:, None]).min() < 1e-10:
        raise InputError(
            f"{listing(kept)} do not show all of the {len(kept)} largest roots. "
            "Keep other variables."
        )
    reduced = Reduction.of(system, p11 @ left, linalg.solve(p11.T, right.T).T).reduced
    # A kept variable is a state too, and must have one value as both.
    memory = reduced.memory.copy()
    direct = reduced.direct.copy()
    for state, name in enumerate(kept):
        output = system.outputs.index(name)
        memory[output] = reduced.transition[state]
        direct[output] = reduced.impact[state]
    reduced = dataclasses.replace(reduced, memory=memory, direct=direct)
    return Reduction(system, reduced, np.eye(len(system.states))[rows], p11 @ left, kept)


def by_best_rank(system: StateSpace, order: int) -> Reduction:
    """Fisher's theorem (3.20): the directions that best approximate the transition matrix."""
    _check_order(system, order)
    directions = linalg.svd(system.transition)[0][:, :order]
    return Reduction.of(system, directions.T, directions)


def by_balancing(system: StateSpace, order: int, periods: int) -> Reduction:
    """The states that carry most from the inputs to the outputs within `periods`.

    With `M` the system's `memory`, `O = [M; M A; M A^2; ...]` says how states show in later
    outputs, and `K = [B, A B, A^2 B, ...]` how earlier inputs reach them. If `U S V'` is the
    singular value decomposition of `O K`, cut to `order`, then `C = S^-1/2 U' O` and
    `R = K V S^-1/2`.

    This is not among Han's methods. Unlike them it looks at inputs and outputs, so it is not led
    astray by large roots that trade never stirs.
    """
    _check_order(system, order)
    of_outputs, of_inputs = system.importance(periods)
    seen = [system.memory * of_outputs[:, None]]
    reached = [system.impact * of_inputs]
    for _ in range(max(periods, order) - 1):
        seen.append(seen[-1] @ system.transition)
        reached.append(system.transition @ reached[-1])
    observability = np.vstack(seen)
    reachability = np.hstack(reached)
    u, singular, v_transposed = linalg.svd(observability @ reachability, full_matrices=False)
    rank = int((singular > 1e-12 * singular.max(initial=0)).sum())
    order = min(order, rank)
    scale = singular[:order] ** -0.5
    left = (u[:, :order] * scale).T @ observability
    right = reachability @ v_transposed[:order].T * scale
    return Reduction.of(system, left, right)
