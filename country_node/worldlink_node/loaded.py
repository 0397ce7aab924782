"""A node's model and settings, loaded and checked against each other."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from worldlink_common.errors import DataError, InputError, RefusedError
from worldlink_common.files import read_bytes
from worldlink_common.files.snapshots import Snapshot, reading_into
from worldlink_common.names import Names, listing, suggestion
from worldlink_common.periods import PER_YEAR, Span, frequency_of
from worldlink_common.precision import Precision
from worldlink_common.tables import SeriesTable
from worldlink_common.toml import check_settings
from worldlink_model.model import ParsedModel
from worldlink_node.backends.equations import EquationBackend
from worldlink_node.backends.interface import Backend
from worldlink_node.backtest import caveats, contents_known
from worldlink_node.naming import PublicNames
from worldlink_node.settings import NodeSettings
from worldlink_protocol.conversion import frequencies_served
from worldlink_protocol.messages import INPUT_ROLES, LINKS, Caveat, NodeInfo, Reaction, Task, Wiring
from worldlink_protocol.operations import (
    DECOMPOSITION,
    DISCLOSURE,
    DRAWS,
    REACTION,
    REDUCTION,
    SOLUTION,
    Operation,
)

Asked = TypeVar("Asked", bound=Task)


@dataclass(frozen=True)
class NodeContents:
    """All that a node is made from. `source` names its settings in messages.

    A closed model has no `model`, and a node that was put together in Python has no `folder`.
    `fixed` coefficients win over those that the settings estimate. `snapshot` tells of the
    files that these contents were read from.
    """

    name: str
    source: str
    settings: NodeSettings
    table: SeriesTable
    model: ParsedModel | None
    folder: Path | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    snapshot: Snapshot = field(default_factory=Snapshot)


class LoadedNode:
    """`published` is what the owner lists under `publish`. `public` has the link variables too.

    Both go by the model's names, as does `info`. `names` translates them for the outside. Links
    beyond trade count only in the copy that `wired` gives.
    """

    def __init__(self, contents: NodeContents, scheduler: str | None = None) -> None:
        self.contents = contents
        self.source = contents.source
        self.settings = contents.settings
        self.frequency = contents.table.span.frequency
        self.backend = _open_backend(contents, scheduler)
        self._scheduler = scheduler
        self._past_backends = lru_cache(maxsize=2)(self._past_backend)
        self._wired_copies = lru_cache(maxsize=4)(self._wired_copy)
        self._last_answers: dict[type[Task], tuple[bytes, Reaction]] = {}
        self.conversion = self.settings.conversion
        self.files = [] if contents.folder is None else [Path(self.source), *self.backend.files]
        listed = self.backend.variables if self.settings.publish == "all" else self.settings.listed
        self.published = Names(self._find(name, "publish") for name in listed)
        self.public = Names([*self.published, *self.backend.inputs, *self.backend.outputs])
        self.info = self._handshake()
        self.names = self._public_names()
        self.anticipated = self._anticipated()
        self._check_conversion()

    def is_outdated(self) -> bool:
        """Whether one of its files has changed since it was read."""
        return self.contents.snapshot.is_outdated()

    def remembered(self, request: Asked, answer: Callable[[Asked], Reaction]) -> Reaction:
        """The `answer`, or the one that the last request of its kind got if that was the same.

        Every scenario asks for the baseline again. A closed model, and a backtest with its
        outturns, may read files that are not watched, and so are answered anew.
        """
        if self.contents.model is None or request.known_through is not None:
            return answer(request)
        question = request.model_copy(update={"round": None}).encode()
        earlier, reply = self._last_answers.get(type(request), (None, None))
        if reply is None or earlier != question:
            reply = answer(request)
            self._last_answers[type(request)] = question, reply
        return reply

    def wired(self, wiring: Wiring | None) -> LoadedNode:
        """The node as it takes part in a world with these links."""
        if wiring is None:
            return self
        receivable = [receipt.variable for receipt in self.info.receipts]
        if unlisted := [name for name in wiring.receives if name not in receivable]:
            raise RefusedError(f"The node does not receive {self.names.public(unlisted[0])}.")
        sendable = [*self.public, *wiring.receives]
        if private := [name for name in wiring.sends if name not in sendable]:
            raise RefusedError(f"The node does not publish {private[0]}, so it cannot send it.")
        return self._wired_copies(wiring.encode())

    def _wired_copy(self, encoded: bytes) -> LoadedNode:
        wiring = Wiring.model_validate_json(encoded)
        node = copy.copy(self)
        node.info = self.info.wired(wiring)
        node.backend = self.backend.with_links(node.info)
        node.public = Names([*self.public, *wiring.receives])
        node._past_backends = lru_cache(maxsize=2)(node._past_backend)
        if (conversion := self.conversion) is not None:
            shifted = wiring.additive
            if conversion.spread == "flat":
                # With tracking, only the difference from its own assumption is spread flat.
                shifted = node.info.inputs if wiring.tracked else []
            if shifted:
                shift = [*(conversion.shift or []), *shifted]
                node.conversion = conversion.model_copy(update={"shift": shift})
        return node

    def backend_for(self, task: Task) -> Backend:
        """The model as it is or, in a backtest, as it would have stood at the forecast's origin."""
        if task.known_through is None:
            return self.backend
        return self._past_backends(task.known_through, task.last)

    def _past_backend(self, known_through: pd.Period, last: pd.Period) -> Backend:
        ratio = PER_YEAR[self.frequency] // PER_YEAR[frequency_of(last)]
        horizon = Span(known_through + 1, last).at(self.frequency)
        past = contents_known(self.contents, self.backend, horizon, ratio)
        backend = _open_backend(past, self._scheduler)
        return backend if self.info.wiring == Wiring() else backend.with_links(self.info)

    @cached_property
    def backtest_caveats(self) -> list[Caveat]:
        return [Caveat(text=text) for text in caveats(self.contents)]

    def outturns_after(self, origin: pd.Period) -> pd.DataFrame:
        """The data, but after the origin whatever the node's table of `outturns` holds."""
        if self.settings.outturns is None:
            return self.backend.data
        table = SeriesTable(self.settings.outturns, self.frequency)
        if table.span.frequency != self.frequency:
            raise DataError(
                f"{table.source} is {table.span.frequency}, but the data are {self.frequency}."
            )
        outturns = table.read(self.backend.variables)
        later = outturns[outturns.index > Span(origin, origin).at(self.frequency).last]
        return later.combine_first(self.backend.data)

    def _handshake(self) -> NodeInfo:
        settings = self.settings
        backend = self.backend
        links = [
            link.model_copy(update={"variable": self._find(link.variable, "link")})
            for link in settings.link.links
        ]
        receipts = [
            receipt.model_copy(update={"variable": self._find(receipt.variable, "receive")})
            for receipt in settings.receipts
        ]
        equations = [backend.equation_of[n] for n in self.published if n in backend.equation_of]
        sample = backend.residual_sample
        model = self.contents.model
        info = {
            "fingerprint": self._fingerprint(),
            "name": self.contents.name,
            "frequencies": frequencies_served(self.frequency, settings.conversion),
            "links": links,
            "receipts": receipts,
            "published": list(self.published),
            "in_levels": [equation.variable for equation in equations if equation.is_in_levels],
            "endogenous": [equation.variable for equation in equations],
            "offers": self._offers(),
            "disclose": settings.disclose,
            "has_leads": backend.has_leads,
            "replans": backend.replans,
            "costly_multipliers": backend.costly_multipliers,
            "converts_changes": True,
            "has_errors": self._has_errors(),
            "has_kinks": None if model is None else model.structure.has_kinks,
            "estimates_itself": settings.estimation is not None or settings.estimates is not None,
            "residuals": None if sample is None else {"from": sample.first, "to": sample.last},
        }
        return check_settings(info, NodeInfo, self.source)

    def _offers(self) -> list[str]:
        settings = self.settings
        operations: list[Operation[Any, Any]] = [REACTION, SOLUTION, DRAWS, DECOMPOSITION]
        if settings.disclose:
            operations.append(DISCLOSURE)
        if self.contents.model is not None and (settings.disclose or settings.reduced_order):
            operations.append(REDUCTION)
        return [*(operation.name for operation in operations), LINKS]

    def _public_names(self) -> PublicNames:
        stated = self.settings.publish if isinstance(self.settings.publish, dict) else {}
        own_names = {public: self._find(own, "publish") for public, own in stated.items()}
        linked = [*self.public, *(receipt.variable for receipt in self.info.receipts)]
        return PublicNames(own_names, linked, self.source)

    def _has_errors(self) -> bool:
        settings = self.settings
        model = self.contents.model
        if model is None:
            return settings.closed is not None and bool(settings.closed.errors)
        is_tuned = settings.estimation is not None and settings.estimation.tune
        stated = [settings.errors, settings.estimates, settings.uncertain]
        return is_tuned or any(stated) or any(model.innovations.values())

    @cached_property
    def direct_fingerprint(self) -> str:
        """A digest of its `files` or, without a folder, of what stands in their place.

        Rounds of the first release hold this in the place of the whole fingerprint.
        """
        contents = self.contents
        if contents.folder is None and contents.model is not None:
            made_from = (contents.model.origin, contents.fixed, contents.table.grid, self.settings)
            parts = [repr(made_from).encode()]
            if self.settings.history:
                # Outside the settings' `repr`, so that it changes no digest unless it is used.
                parts.append(str(self.settings.history).encode())
            digests = [hashlib.sha256(part).digest() for part in parts]
        else:
            digests = [self._digest_of(file) for file in self.files]
        return hashlib.sha256(b"".join(digests)).hexdigest()

    def _fingerprint(self) -> str:
        """It also covers any file that was read by way of `files`, such as an imported module."""
        direct = {file.absolute() for file in self.files}
        digests = self.contents.snapshot.digests
        indirect = [digest for file, digest in digests.items() if file not in direct]
        if not indirect:
            return self.direct_fingerprint
        return hashlib.sha256(b"".join([self.direct_fingerprint.encode(), *indirect])).hexdigest()

    def _digest_of(self, file: Path) -> bytes:
        """Of the bytes that were used. Only a file that no reader has needed is read now."""
        snapshot = self.contents.snapshot
        if file.absolute() not in snapshot.digests:
            with reading_into(snapshot):
                read_bytes(file)
        return snapshot.digests[file.absolute()]

    def _find(self, name: str, key: str) -> str:
        found = self.backend.variables.find(name)
        if found is None:
            hint = suggestion(name, self.backend.variables) or " Check the spelling."
            if isinstance(self.settings.publish, dict) and key != "publish":
                hint += " Here variables go by the model's names, and not their public ones."
            raise InputError(f"{self.source}: '{key}' names {name}, which the model lacks.{hint}")
        return found

    def _anticipated(self) -> dict[str, Precision]:
        """The precision of the node's own assumption, for each input that states one."""
        linked: dict[tuple[str, str | None], str] = {
            (link.role, link.group): link.variable for link in self.info.links
        }
        linked |= {(r.link, r.group): r.variable for r in self.info.receipts}
        anticipated = {}
        for (role, group), precision in self.settings.anticipation.stated.items():
            if (role, group) not in linked:
                where = f" in the group {group}" if group else ""
                raise InputError(
                    f"{self.source}: there is a {role}_sd, but [link] has no '{role}'{where}. "
                    "Add the one, or remove the other."
                )
            anticipated[linked[role, group]] = precision
        for link, precision in self.settings.anticipation.links.items():
            receipts = [receipt for receipt in self.info.receipts if link in Names([receipt.link])]
            if not receipts:
                known = [f"{name}_sd" for name in (*INPUT_ROLES, *self.settings.receive)]
                hint = suggestion(f"{link}_sd", known) or " Add the one, or remove the other."
                raise InputError(
                    f"{self.source}: there is a {link}_sd, but [receive] has no '{link}'.{hint}"
                )
            anticipated |= {receipt.variable: precision for receipt in receipts}
        return anticipated

    def _check_conversion(self) -> None:
        conversion = self.settings.conversion
        if conversion is None:
            return
        for name in (*conversion.named, *(conversion.shift or [])):
            self._find(name, "conversion")
        converted = Names([*self.public, *(receipt.variable for receipt in self.info.receipts)])
        if lacking := [name for name in converted if conversion.rule(name) is None]:
            raise InputError(
                f"{self.source}: [conversion] has no rule for {listing(lacking)}. List each under "
                "'sum', 'mean' or 'last', or give a 'default'."
            )


def _open_backend(contents: NodeContents, scheduler: str | None) -> Backend:
    settings = contents.settings
    table = contents.table
    source = contents.source
    if contents.model is not None:
        return EquationBackend(contents.model, table, settings, contents.fixed, source, scheduler)
    from worldlink_node.backends.closed import ClosedBackend

    assert settings.closed is not None
    assert contents.folder is not None
    return ClosedBackend(settings.closed, table, settings, contents.folder, source)
