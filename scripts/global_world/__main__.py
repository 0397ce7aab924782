"""Write the tables of the global world.

python -m scripts.global_world [--data FOLDER] [--out FOLDER]
"""

import argparse
from pathlib import Path

from scripts.global_world.sources import DATA, Sources
from scripts.global_world.tables import make_tables, table_files
from worldlink.global_world.tables import FOLDER
from worldlink_common.files import write_files

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path, default=DATA)
parser.add_argument("--out", type=Path, default=FOLDER / "tables")
arguments = parser.parse_args()
write_files(arguments.out, table_files(make_tables(Sources(arguments.data, "2025-10"))))
