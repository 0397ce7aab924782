"""Which page and which model are meant. Where that is open, the refusal lists the choices."""

from __future__ import annotations

from worldlink_common.containers.contents import SAVE_AS_WF2, Container, Page, StoredModel
from worldlink_common.errors import DataError, ModelError
from worldlink_common.names import listing

_MOST_LISTED = 100


def choose_page(container: Container, name: str | None) -> Page:
    """The page called `name`, or else the only one."""
    pages = container.pages
    if name is not None:
        pages = [page for page in pages if page.name.casefold() == name.casefold()]
    if len(pages) == 1:
        return pages[0]
    choices = listing(map(_page_with_dates, container.pages), most=_MOST_LISTED)
    fault = "several pages" if pages else f"no page {name}"
    raise DataError(
        f"{container.source} has {fault}. It has: {choices}. Choose one with "
        f'page = "{container.pages[0].name}" in the settings or in a recipe, or with --page.'
    )


def choose_model(
    container: Container, page_name: str | None, model_name: str | None
) -> tuple[Page, StoredModel]:
    """The one model that fits both names, as far as they are given, with the page that it is on."""
    pages = container.pages if page_name is None else [choose_page(container, page_name)]
    fitting = [
        (page, model)
        for page in pages
        for model in page.models.values()
        if model_name is None or model.name == model_name.upper()
    ]
    if len(fitting) == 1:
        return fitting[0]
    choices = _models(container)
    if not choices:
        raise ModelError(_without_models(container))
    if fitting:
        fault = "several models"
    else:
        named = f" {model_name}" if model_name else ""
        fault = f"no model{named}" + (f" on the page {page_name}" if page_name else "")
    page, model = (fitting or choices)[0]
    keys = f'model_name = "{model.name}"'
    flags = "--model-name"
    if len(container.pages) > 1:
        keys += f' and page = "{page.name}"'
        flags += " and --page"
    names = [
        model.name + (f" on the page {page.name}" if len(container.pages) > 1 else "")
        for page, model in choices
    ]
    raise ModelError(
        f"{container.source} has {fault}. It has: {listing(names, most=_MOST_LISTED)}. "
        f"Choose one with {keys} in the settings, or with {flags}."
    )


def _models(container: Container) -> list[tuple[Page, StoredModel]]:
    return [(page, model) for page in container.pages for model in page.models.values()]


def _without_models(container: Container) -> str:
    message = (
        f"{container.source} holds no model object that can be read. Give the model's text as the "
        "model, and this file as its data."
    )
    if container.kind == "EViews workfile (.wf1)":
        return f"{message} Does EViews show one? {SAVE_AS_WF2}"
    return message


def _page_with_dates(page: Page) -> str:
    if page.span is None:
        return f"{page.name} (which {page.undated})"
    return f"{page.name} ({page.span.frequency}, {page.span})"
