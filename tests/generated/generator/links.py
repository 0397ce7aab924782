"""Weighted links: first their outlines, which the models need, and then their senders."""

from dataclasses import dataclass, replace

from tests.generated.description import ADDITIVE_FORMS, Link
from tests.generated.features import LINK_FORMS
from tests.generated.generator.nodes import precision_of_a_rate, random_precision
from tests.generated.generator.placement import BANK, NAMES, SUBJECT, has_links


@dataclass(frozen=True)
class Outline:
    """`weighting` is "stated", "weights file" or "flow weights"."""

    name: str
    form: str
    weighting: str


def outline_links(features, chance):
    """As few links as have every form and every weighting among the features."""
    if not has_links(features):
        return []
    forms = [feature.split()[0] for feature in LINK_FORMS if feature in features]
    possible = ["level", "difference", "ratio", "geometric"] if "base" in features else ["level"]
    forms = chance.shuffled("forms", forms or [chance.choice("form", possible)])
    weightings = [one for one in ("weights file", "flow weights") if one in features]
    needs_senders_outside_trade = features & {"no trade", "lone sender"}
    if len(weightings) < len(forms) or (
        needs_senders_outside_trade and "weights file" not in features
    ):
        weightings.append("stated")
    outlines = []
    for number in range(max(len(forms), len(weightings))):
        form = forms[number % len(forms)]
        outlines.append(Outline(f"{form}_{number}", form, weightings[number % len(weightings)]))
    return outlines


def received_by(name, outlines, chance):
    """The first node receives every link, and the bank all that need no flows."""
    if name == BANK:
        return [one for one in outlines if one.weighting != "flow weights"]
    if name not in NAMES:
        return []
    return [one for one in outlines if name == SUBJECT or chance.happens(f"gets {one.name}", 0.6)]


def completed(outline, world, features, chance):
    source = _source(outline, world, chance)
    publishers = [node for node in world.nodes if source in node.public]
    receivers = [node for node in world.nodes if outline.name in node.receives]
    if outline.weighting == "flow weights":
        weights = chance.choice("flows", ["exports", "imports", "trade"])
    elif outline.weighting == "stated":
        weights = _weights(outline, publishers, chance)
    else:
        listed = {
            one.name if chance.happens(f"lists {one.name}", 0.7) else "*" for one in receivers
        }
        weights = [
            (name, sender, weight)
            for name in sorted(listed)
            for sender, weight in _weights(outline, publishers, chance.about(name)).items()
        ]
    error = None
    if "link errors" in features:
        error = _errors(outline, receivers, chance.about("error"))
    return Link(outline.name, source, outline.form, weights, error)


def _source(outline, world, chance):
    """A source may be exogenous, or a variable of trade that is sent or even mailed."""
    if outline.form in ADDITIVE_FORMS:
        return "R"
    source = chance.choice("source", ["Y", "Y", "C", "E2", "PX", "PM", "X"])
    is_for_traders = source in ("PX", "PM", "X")
    publishers = [node for node in world.nodes if source in node.public]
    if is_for_traders and (len(publishers) < 2 or not all(node.trades for node in world.nodes)):
        return "Y"
    return source


def _weights(outline, publishers, chance):
    """They need not sum to 1, and may include the receiver. Every node without trade has one."""
    names = [node.name for node in publishers if not node.trades or chance.happens(node.name)]
    names = names or [chance.choice("only sender", publishers).name]
    drawn = chance.several("weights", 0.5, 1.5, len(names))
    if len(names) > 1 and outline.form in ADDITIVE_FORMS and chance.happens("is a spread", 0.2):
        drawn[0] = -0.1
    total = chance.choice("total", [1.0, 1.0, 0.95])
    return dict(zip(names, (total * drawn / drawn.sum()).tolist(), strict=True))


def _errors(outline, receivers, chance):
    """Volumes and prices are in each receiver's own units, so one error for all is in percent."""

    def precision(size, about):
        if outline.form in ADDITIVE_FORMS:
            return precision_of_a_rate(about)
        return random_precision(about, size, percent=1)

    if chance.happens("is the same for all"):
        return replace(precision(100.0, chance), in_percent=outline.form not in ADDITIVE_FORMS)
    return {
        node.name: precision(node.yearly_size(node.receives[outline.name]), chance.about(node.name))
        for node in receivers
        if node.name == SUBJECT or chance.happens(f"{node.name} has one")
    }
