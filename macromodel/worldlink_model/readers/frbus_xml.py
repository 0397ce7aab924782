"""The XML in which the Federal Reserve publishes FRB/US."""

from __future__ import annotations

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from worldlink_common.errors import ModelError
from worldlink_common.names import Names
from worldlink_common.periods import Frequency
from worldlink_model.model import ModelText
from worldlink_model.readers.builder import ModelBuilder
from worldlink_model.readers.eviews import EVIEWS
from worldlink_model.readers.syntax import Reader


def read_frbus_xml(origin: ModelText, frequency: Frequency) -> ModelBuilder:
    """A variant, such as `mcap`, selects that group's model-consistent expectations."""
    builder = ModelBuilder(origin, frequency)
    reader = Reader(builder, EVIEWS)
    chosen = Names(origin.variants)
    stated: dict[str, float] = {}
    for variable in _parse(origin).iterfind("variable"):
        equation = variable.find("standard_equation")
        for alternative in variable.iterfind("mce_equation"):
            group = builder.variants.add(alternative.findtext("mce_group", "").strip())
            equation = alternative if group in chosen else equation
        kind = variable.findtext("equation_type", "").strip().casefold()
        if equation is not None or kind != "exogenous":
            element = variable if equation is None else equation
            with builder.statement(int(element.attrib["line"])):
                name = variable.findtext("name", "").strip()
                _read_equation(builder, reader, name, equation, kind == "identity", stated)
    builder.optional.update(name for name in builder.names if name.casefold().endswith("_aerr"))
    return builder


def _read_equation(
    builder: ModelBuilder,
    reader: Reader,
    name: str,
    equation: Element | None,
    identity: bool,
    stated: dict[str, float],
) -> None:
    """`stated` gathers the coefficients' values in the file."""
    text = None if equation is None else equation.findtext("eviews_equation")
    if equation is None or not text or not name:
        raise ModelError(f"the variable '{name}' needs a <name> and an <eviews_equation>.")
    for coefficient in equation.iterfind("coeff"):
        label = coefficient.findtext("cf_name", "").strip()
        try:
            value = float(coefficient.findtext("cf_value", ""))
        except ValueError:
            raise ModelError(f"the coefficient {label} needs a number in <cf_value>.") from None
        if stated.setdefault(label.casefold(), value) != value:
            raise ModelError(
                f"the coefficient {label} already has another value, and its name holds for the "
                "whole model. Rename one."
            )
        builder.declare(label, value)
    builder.add_equation(*reader.equation(text), name, identity)


def _parse(origin: ModelText) -> Element:
    """The document, with each element's line as an attribute."""
    tree = TreeBuilder()
    parser = expat.ParserCreate()
    # XML allows nothing before its declaration, but pasted text often starts with a blank line.
    text = origin.text.lstrip()
    skipped_lines = origin.text[: len(origin.text) - len(text)].count("\n")

    def refuse_document_type(*_: object) -> None:
        raise ModelError(f"{origin.source}: a <!DOCTYPE> is not supported. Remove it.")

    parser.StartDoctypeDeclHandler = refuse_document_type
    parser.StartElementHandler = lambda tag, _: tree.start(
        tag, {"line": str(skipped_lines + parser.CurrentLineNumber)}
    )
    parser.EndElementHandler = tree.end
    parser.CharacterDataHandler = tree.data
    parser.buffer_text = True
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise ModelError(
            f"{origin.source} line {skipped_lines + error.lineno}: the XML is broken "
            f"({expat.ErrorString(error.code)}). Export it again."
        ) from None
    return tree.close()
