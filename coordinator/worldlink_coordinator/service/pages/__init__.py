"""The coordinator's pages. They show what the API would give the same caller.

site        signing in, and the lists of rounds and nodes
rounds      one round: its answer, its countries and its messages
new_round   the scenario form. `catalogue` is what it offers, and `faults` what it marks
"""

from fastapi import APIRouter

from worldlink_coordinator.service.pages.new_round import add_form_pages
from worldlink_coordinator.service.pages.rounds import add_round_pages
from worldlink_coordinator.service.pages.site import add_site_pages


def add_page_routes(router: APIRouter) -> None:
    add_site_pages(router)
    add_form_pages(router)
    add_round_pages(router)
