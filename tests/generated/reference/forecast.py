"""A world's forecast: on each node's own assumptions, linked, and in a scenario."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tests.generated.reference import evidence
from tests.generated.reference.addressees import changed_by
from tests.generated.reference.cells import Cells
from tests.generated.reference.changes import apply_change
from tests.generated.reference.errors import Errors, errors_of
from tests.generated.reference.estimation import with_estimates
from tests.generated.reference.mail import Mail
from tests.generated.reference.stand_ins import as_node
from tests.generated.reference.system import System
from tests.generated.reference.vintage import with_nodes_as_known


@dataclass(frozen=True)
class Solution:
    """`responses` are the cells' derivatives by the errors, and `covariance` is what is left of
    the errors' once all that is known of them counts.
    """

    system: System
    values: np.ndarray
    errors: Errors
    responses: np.ndarray
    covariance: np.ndarray

    def public(self, values):
        return self.system.cells.public(values)

    def paths(self):
        return self.public(self.values)

    def sizes(self):
        return self.system.cells.public_sizes()

    def sds(self):
        """`sqrt(d' P d)`, with `d` a value's response to the errors and `P` their covariance."""
        return {
            key: np.sqrt(max(response @ self.covariance @ response, 0.0))
            for key, response in self.public(self.responses).items()
        }


class Reference:
    """Methods 1 and 2 and Fair's loop have one solution. Method 3 `weighs` all the evidence.

    Errors are surprises, unless there is `foresight` or no model has leads.
    """

    def __init__(self, world, weighs=False, foresight=False):
        if world.known_through is not None:
            world = with_nodes_as_known(world)
        self.world = replace(world, nodes=[with_estimates(one, world.years) for one in world.nodes])
        self._weighs = weighs
        stand_ins = [as_node(stand_in, world) for stand_in in world.stand_ins]
        self.cells = Cells(
            [*self.world.nodes, *stand_ins], world.years, len(world.uncertain_inputs)
        )
        self.errors = errors_of(world, self.cells)
        self.has_surprises = not foresight and any(node.has_leads for node in world.nodes)

    def learnt(self, errors):
        return errors.learnt if self.has_surprises else None

    @cached_property
    def _prepared(self):
        """The data, with the add factors of tracking or of a mechanical rule."""
        cells = self.cells
        values = cells.data.copy()
        for node in cells.nodes:
            horizon = cells.horizon(node)
            rule = node.add_factor_rule
            for equation in node.equations:
                add_factor = cells.of(node, f"add {equation.variable}")
                if node.track:
                    values[add_factor] = cells.miss(cells.data, node, equation, horizon)
                if rule and rule.equation == equation.variable:
                    past = horizon[0] + np.arange(-rule.mean_of_last, 0)
                    level = cells.miss(cells.data, node, equation, past).mean()
                    values[add_factor] = level * rule.decay ** np.arange(1, len(horizon) + 1)
        return values

    @cached_property
    def unlinked(self):
        """Each node on its own assumptions, with the add factors that its surveys give there."""
        system = System.of(self.cells, Mail(self.world, self.cells, {}), linked=False)
        surveys = evidence.surveys(self.cells)
        # Those add factors are known from the start, even where errors are surprises.
        values, _ = evidence.posterior_mode(system, self._prepared, self.errors.loadings, surveys)
        solution = self._posterior(system, values, [])
        covariance = evidence.covariance_given(surveys, values, solution.responses)
        return replace(solution, covariance=covariance)

    def _posterior(self, system, start, statements):
        values, responses = evidence.posterior_mode(
            system, start, self.errors.loadings, statements, self.learnt(self.errors)
        )
        covariance = evidence.covariance_given(statements, values, responses)
        return Solution(system, values, self.errors, responses, covariance)

    @cached_property
    def baseline(self):
        return self.linked({})

    def linked(self, scenario):
        control = self.unlinked.values if self.world.track else None
        mail = Mail(self.world, self.cells, scenario, control)
        system = System.of(self.cells, mail, linked=True)
        start = (self._prepared if self._weighs else self.unlinked.values).copy()
        for change in scenario.get("change", []):
            for node in changed_by(change, self.world):
                apply_change(change, node, system, start, self.baseline.values)
        if not self._weighs:
            return replace(self._posterior(system, start, []), covariance=self.unlinked.covariance)
        statements = [
            *evidence.surveys(self.cells),
            *evidence.anticipations(self.cells),
            *evidence.views(self.world, mail.trade),
        ]
        return self._posterior(system, start, statements)
