"""Check one case, with `python -m tests.generated SEED`."""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from tests.generated.checks import check
from tests.generated.features import FEATURES, NEEDS
from tests.generated.files import write_toml
from tests.generated.generator.cases import make_case
from tests.generated.invariances import check_twins, is_beyond_the_reference


def miss_of(case, folder=None):
    """What goes wrong in a case, or None."""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            check(case, folder or Path(scratch))
            if is_beyond_the_reference(case):
                check_twins(case, (folder or Path(scratch)) / "twins")
        except Exception as error:
            return f"{type(error).__name__}: {error}"
    return None


def shrunk(case):
    """Drop each feature without which the case still misses, with the same kind of error."""
    kind = _kind_of_miss(case)
    for feature in reversed(FEATURES):
        if feature in case.features:
            dependent = {one for one, needed in NEEDS.items() if feature in needed}
            smaller = make_case(case.seed, case.features - dependent - {feature})
            if kind and _kind_of_miss(smaller) == kind:
                case = smaller
    return case


def _kind_of_miss(case):
    return (miss_of(case) or "").partition(":")[0]


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.generated")
    parser.add_argument("seed", type=int)
    parser.add_argument("--folder", type=Path, help="keep the world's files here")
    parser.add_argument("--features", help="these, with commas between, in place of the seed's")
    parser.add_argument("--shrink", action="store_true", help="find fewer features that miss")
    arguments = parser.parse_args()
    features = arguments.features and set(arguments.features.split(","))
    if unknown := set(features or ()) - set(FEATURES):
        parser.error(f"{min(unknown)} is no feature. There are: {', '.join(FEATURES)}.")
    case = make_case(arguments.seed, features)
    if arguments.shrink:
        case = shrunk(case)
    miss = miss_of(case, arguments.folder)
    for name in ("scenario", "plan"):
        if arguments.folder and name in case.options:
            write_toml(arguments.folder / f"{name}.toml", case.options[name])
    print("Features:", ",".join(sorted(case.features)))
    print(f"Options of {case.task}:", json.dumps(case.options))
    print(miss or "No miss.")
    return 1 if miss else 0


if __name__ == "__main__":
    sys.exit(main())
