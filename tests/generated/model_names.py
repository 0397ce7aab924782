"""A node in the names of its own model, where those differ from the public ones."""

import re
from dataclasses import replace


def in_model_names(node):
    def renamed(text):
        return re.sub(r"\w+", lambda word: node.model_names.get(word[0], word[0]), text)

    def with_keys(table):
        return table and {renamed(name): value for name, value in table.items()}

    def with_values(table):
        return {key: renamed(name) for key, name in table.items()}

    def with_fields(part, *names):
        return part and replace(part, **{name: renamed(getattr(part, name)) for name in names})

    residuals = node.residuals
    return replace(
        node,
        equations=[with_fields(one, "variable", "right") for one in node.equations],
        set_aside=[with_fields(one, "variable", "right") for one in node.set_aside],
        surveys=[with_fields(one, "expression") for one in node.surveys],
        add_factor_rule=with_fields(node.add_factor_rule, "equation"),
        estimation=with_fields(node.estimation, "equation"),
        residuals=residuals and replace(residuals, equations=[*map(renamed, residuals.equations)]),
        published=[*map(renamed, node.published)],
        links=with_values(node.links),
        receives=with_values(node.receives),
        data=with_keys(node.data),
        sizes=with_keys(node.sizes),
        rules=with_keys(node.rules),
        uncertain=with_keys(node.uncertain),
        outturns=with_keys(node.outturns),
        model_names={},
    )
