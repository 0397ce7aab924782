"""The public names of a node's variables. Inside the node, everything goes by the model's own."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from worldlink_common.errors import InputError
from worldlink_common.names import Names
from worldlink_protocol.messages.renaming import AnyMessage, renamed


class PublicNames:
    """`own_names` has the model's variable for each public name. All others keep their names."""

    def __init__(self, own_names: Mapping[str, str], linked: Iterable[str], source: str) -> None:
        self.own_names = {public: own for public, own in own_names.items() if public != own}
        self._own = {public.casefold(): own for public, own in own_names.items()}
        self._public = {own.casefold(): public for public, own in own_names.items()}
        if min(len(self._own), len(self._public)) < len(own_names):
            raise InputError(
                f"{source}: 'publish' has a name twice, or two names for one variable. Remove one."
            )
        for name in linked:
            if name.casefold() in self._own and name not in Names(own_names.values()):
                raise InputError(
                    f"{source}: 'publish' gives the name {name} to {self.own(name)}, but the "
                    f"model's own {name} is linked. Give that a public name too."
                )

    def own(self, name: str) -> str:
        return self._own.get(name.casefold(), name)

    def public(self, name: str) -> str:
        return self._public.get(name.casefold(), name)

    def is_hidden(self, name: str) -> bool:
        """Whether it is the model's name for a variable that others know by another."""
        return name.casefold() in self._public and name.casefold() not in self._own

    def in_text(self, text: str) -> str:
        """A message about a request, which must speak of variables as the request did."""
        if not self.own_names:
            return text
        public = {own: public for public, own in self.own_names.items()}
        return re.sub(r"[\w$]+", lambda word: public.get(word[0], word[0]), text)

    def inward(self, request: AnyMessage) -> AnyMessage:
        return renamed(request, self.own) if self.own_names else request

    def outward(self, reply: AnyMessage) -> AnyMessage:
        return renamed(reply, self.public) if self.own_names else reply
