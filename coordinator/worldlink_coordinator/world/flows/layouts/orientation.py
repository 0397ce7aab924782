"""Which side of a matrix has the exporters, by the words around it."""

from __future__ import annotations

import re
from dataclasses import dataclass

from worldlink_common.errors import DataError
from worldlink_common.tables import Grid
from worldlink_coordinator.world.flows.layouts.sources import direction_of
from worldlink_coordinator.world.flows.reports import flows_remedy

_ROLES = {
    "exporters": (
        r"exporters?|exporting|origins?|sellers?|suppliers?|exportateurs?|exporteure?"
        r"|exportador(es)?|esportator[ei]|origine|origen|(ausfuhr|export|liefer|herkunfts)l[aä]nd(er)?"
    ),
    "importers": (
        r"importers?|importing|destinations?|buyers?|markets?|importateurs?|importeure?"
        r"|importador(es)?|importator[ei]|destino|(einfuhr|import|ziel|bestimmungs)l[aä]nd(er)?"
    ),
    "reporters": r"reporters?|reporting",
    "partners": r"partners?|counterparts?",
}
_AXES = {"rows": "rows?|down|\u2193", "columns": "columns?|cols?|across|\u2192"}
_PREPOSITIONS = {"exporters": "from|von", "importers": "to|nach"}
_SHORT_FORMS = {
    "exporters": "exp?|x|orig?|o|source|exports?",
    "importers": "imp?|m|dest?|d|imports?",
}
"""These count only as a pair, in the corner."""
_TRADING = {"exporters": "exports?|sells?|sales", "importers": "imports?|buys?|purchases"}
_OPPOSITE = {
    "exporters": "importers",
    "importers": "exporters",
    "reporters": "partners",
    "partners": "reporters",
}


@dataclass(frozen=True)
class Captions:
    """The texts around a matrix.

    Attributes:
        corner: Left of the columns' names.
        above_rows: Between the corner and the first row's name.
        above_columns: Over the columns' names.
        others: Titles and notes.
    """

    corner: list[str]
    above_rows: list[str]
    above_columns: list[str]
    others: list[str]

    @property
    def texts(self) -> list[str]:
        return [*self.corner, *self.above_rows, *self.above_columns, *self.others]

    @property
    def corner_is_divided(self) -> bool:
        """Whether it names the two sides, in words that may not be understood."""
        return any(re.search(r"\w\s*[\\/]\s*\w", text) for text in self.corner)


@dataclass(frozen=True)
class Orientation:
    """`reported_by` is "exporter", "importer" or ''."""

    exporters_in_rows: bool
    reported_by: str = ""
    is_assumed: bool = False


def find_orientation(grid: Grid, captions: Captions) -> Orientation:
    recipe = grid.recipe.flows
    in_rows = recipe.rows or _role_of_rows(captions)
    titled = {found[0] for text in captions.texts if (found := direction_of(text))}
    direction = recipe.direction or (titled.pop() if len(titled) == 1 else None)
    if in_rows in ("exporters", "importers"):
        return Orientation(in_rows == "exporters")
    if in_rows is not None and direction is not None:
        is_export = direction == "exports"
        return Orientation(
            (in_rows == "reporters") == is_export, "exporter" if is_export else "importer"
        )
    # A table of imports is as often drawn up one way as the other.
    is_explained = any(
        re.search(r"\bcolumns?\b", text, re.IGNORECASE) and _meanings(text, _TRADING)
        for text in captions.texts
    )
    if in_rows is not None or direction == "imports" or is_explained:
        setting = flows_remedy(grid, 'rows = "exporters" or "importers"')
        raise DataError(
            f"{grid.source} does not make clear whether its rows sell to its columns, or buy from "
            f"them. Write 'exporter' or 'importer' in its corner for the rows, or {setting}."
        )
    return Orientation(exporters_in_rows=True, is_assumed=True)


def _role_of_rows(captions: Captions) -> str | None:
    """The plainest statement first: 'importers in rows', then the captions, then the corner."""
    for text in captions.texts:
        if role := _role_in_sentence(text):
            return role
    if roles := _roles(captions.above_rows):
        return roles[0]
    if roles := _roles(captions.corner):
        return roles[0]
    # A title over the columns may mention anything, so only a short caption counts.
    if roles := _roles([text for text in captions.above_columns if len(text.split()) <= 2]):
        return _OPPOSITE[roles[0]]
    return None


def _role_in_sentence(text: str) -> str | None:
    """That of the rows, from a text that speaks of rows or columns."""
    axes = _meanings(text, _AXES)
    with_prepositions = _meanings(text, _PREPOSITIONS | _AXES)
    if role := _role_beside_axis(_meanings(text, _ROLES | _AXES)):
        return role
    if len(set(axes)) == 2 and len(with_prepositions) > 2:
        # In 'columns export to rows', the preposition goes with what follows it.
        return _role_beside_axis(with_prepositions[len(with_prepositions) % 2 :])
    # ROW alone may be the rest of the world.
    is_about_axes = "columns" in axes or re.search(r"\brows\b", text, re.IGNORECASE)
    return _role_beside_axis(_meanings(text, _TRADING | _AXES)) if is_about_axes else None


def _role_beside_axis(words: list[str]) -> str | None:
    """None also where the pairs of a role and an axis contradict each other."""
    found = set()
    for pair in zip(words[::2], words[1::2], strict=False):
        roles = [word for word in pair if word not in _AXES]
        if len(roles) == 1:
            found.add(roles[0] if "rows" in pair else _OPPOSITE[roles[0]])
    by_trade = found & {"exporters", "importers"} or found
    return by_trade.pop() if len(by_trade) == 1 else None


def _roles(texts: list[str]) -> list[str]:
    text = " ".join(texts)
    if roles := _meanings(text, _ROLES):
        return roles
    if len(re.findall(r"\w+", text)) == 2 and len(set(roles := _meanings(text, _SHORT_FORMS))) == 2:
        return roles
    # 'Imports from' says nothing of the rows, but 'from / to' and a bare 'to' do.
    roles = _meanings(text, _PREPOSITIONS)
    return roles if len(set(roles)) == 2 or len(re.findall(r"\w+", text)) == 1 else []


def _meanings(text: str, forms: dict[str, str]) -> list[str]:
    """Those of the words in `text` that have one of these forms, in order."""
    words = re.findall("[^\\W_]+|[\u2192\u2193]", text.casefold())
    return [name for word in words for name, form in forms.items() if re.fullmatch(form, word)]
