"""Limits on size, set well above real use. `WORLDLINK_MAX_<NAME>` changes one."""

from __future__ import annotations

import os

from worldlink_common.errors import InputError, LimitError

DEFAULTS = {
    "body_bytes": 256 * 2**20,
    "nodes": 5000,
    "periods": 1200,
    "draws": 1_000_000,
    "drawn_values": 150_000_000,
    "requests": 2000,
    "queued_rounds": 1000,
    "unpacked_bytes": 512 * 2**20,
}


def _variable(name: str) -> str:
    return f"WORLDLINK_MAX_{name.upper()}"


def limit(name: str) -> int:
    stated = os.environ.get(_variable(name), str(DEFAULTS[name]))
    if not stated.isdigit():
        raise InputError(f"{_variable(name)} is '{stated}'. Set it to a whole number.")
    return int(stated)


def check_limit(name: str, amount: int, error: type[LimitError] = LimitError) -> None:
    if amount > limit(name):
        raise error(
            f"The limit on {name.replace('_', ' ')} is {limit(name):,}, and {amount:,} is over it. "
            f"Ask for less, or raise {_variable(name)}."
        )
