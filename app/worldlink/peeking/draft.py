"""The recipe that a file needs, built up from the questions that reading it raises."""

from __future__ import annotations

import tomllib
from pathlib import Path

from worldlink_common.names import listing
from worldlink_common.tables import Table
from worldlink_common.tables.decoding import file_grid
from worldlink_common.tables.recipe import AmbiguousError, Recipe, quoted
from worldlink_common.toml import check_settings, read_settings


class DraftRecipe:
    """Starts as the user's recipe for the `table`, or as none. `lines` are what is added to it."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._is_recipe = file.suffix.casefold() == ".toml"
        self.recipe = read_settings(file, Recipe) if self._is_recipe else Recipe()
        self.table = self.recipe.path if self._is_recipe else file
        self._settings: dict[str, str] = {}
        self.lines: list[str] = []

    def assume(self, question: AmbiguousError) -> None:
        """Go on with the likeliest answer. A question that comes back has none."""
        if not question.choices or question.key in self._settings:
            raise question
        first, *others = map(quoted, question.choices)
        comment = f"  # or {listing(others, 'or', most=6)}" if others else ""
        self._settings[question.key] = f"{question.key} = {first}{comment}"
        answer = check_settings(tomllib.loads(self._settings[question.key]), Recipe, "peek")
        changes = {key: getattr(answer, key) for key in answer.model_fields_set}
        changes["where"] = self.recipe.where | answer.where
        self.recipe = self.recipe.model_copy(update=changes)

    def as_table(self) -> Table:
        """The user's file, or with guesses its cells. A large download is then not read yet."""
        return file_grid(self.table, self.recipe) if self._settings else self._file

    def describe(self) -> str:
        if not self._settings and not self.lines:
            return ""
        lines = [*self._settings.values(), *self.lines]
        if self._is_recipe:
            task = f"Add these lines to {self._file}"
        else:
            lines.insert(0, f"path = {quoted(self.table.name)}")
            task = f"Save these lines as {self.table.with_suffix('.toml')}, and name that instead"
        caution = ""
        if self._settings:
            caution = (
                f" What is shown above rests on a guess at {listing(self._settings)}: check it."
            )
        return "\n".join([f"It needs a recipe.{caution} {task}:", "", *lines])
