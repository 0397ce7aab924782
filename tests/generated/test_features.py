"""The generated cases cover what they claim to."""

from itertools import combinations

from tests.generated.features import (
    EXCLUSIONS,
    FEATURES,
    LINK_FORMS,
    NEEDS,
    pairs_in,
    reason_against,
)
from tests.generated.files import write_world
from tests.generated.generator.cases import make_case
from tests.generated.generator.selection import covering_sets, features_of


def test_the_first_seeds_cover_every_pair_that_has_no_reason_against_it():
    covered = set()
    for seed in range(len(covering_sets())):
        covered |= pairs_in(features_of(seed))
    for pair in combinations(FEATURES, 2):
        assert (frozenset(pair) in covered) == (reason_against(pair) is None), pair


def test_the_tables_name_only_features():
    named = set(NEEDS).union(*NEEDS.values())
    for these, those, _ in EXCLUSIONS:
        named |= {*these, *those}
    assert named <= set(FEATURES)


def test_no_seed_has_features_that_exclude_one_another():
    assert not any(reason_against(features_of(seed)) for seed in range(200))


def test_every_feature_of_a_node_is_in_the_world():
    has = {
        "surveys": lambda node: node.surveys,
        "tracking": lambda node: node.track,
        "mechanical add factors": lambda node: node.add_factor_rule,
        "residuals": lambda node: node.residuals,
        "estimation": lambda node: node.estimation,
        "uncertain": lambda node: node.uncertain,
        "leads": lambda node: node.has_leads,
        "nonlinear": lambda node: any(one.form != "level" for one in node.equations),
        "quarterly": lambda node: node.per_year == 4,
        "monthly": lambda node: node.per_year == 12,
        "closed": lambda node: node.kind == "closed",
        "reduced": lambda node: node.kind == "reduced",
        "rivals": lambda node: node.rival,
        "public names": lambda node: node.model_names,
        "tariff rate": lambda node: "TARIFF" in node.mailed,
        "no trade": lambda node: node.receives and not node.trades,
        "lone sender": lambda node: not node.mailed,
    }
    for seed in range(len(covering_sets())):
        case = make_case(seed)
        for feature in case.features & has.keys():
            assert any(map(has[feature], case.world.nodes)), (seed, feature)


def test_every_form_and_weighting_is_in_the_world():
    for seed in range(len(covering_sets())):
        case = make_case(seed)
        links = case.world.links
        assert case.features & set(LINK_FORMS) <= {f"{link.form} link" for link in links}, seed
        for feature, kind in (("weights file", list), ("flow weights", str)):
            has_one = any(isinstance(link.weights, kind) for link in links)
            assert has_one == (feature in case.features), (seed, feature)


def test_a_seed_always_gives_the_same_files(tmp_path):
    def texts(name):
        folder = write_world(make_case(3).world, tmp_path / name)
        return {path.relative_to(folder): path.read_text() for path in folder.rglob("*.*")}

    assert texts("first") == texts("second")
