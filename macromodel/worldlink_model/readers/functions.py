"""The functions of the model languages, each written in terms of a few primitive ones."""

from __future__ import annotations

import datetime
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, reduce

from worldlink_common.errors import ModelError
from worldlink_common.periods import PER_YEAR, Span
from worldlink_model.calendar import CalendarSeries, day_number, read_day, read_span, with_century
from worldlink_model.expression import (
    ONE,
    ZERO,
    Expression,
    Number,
    add,
    anchor,
    call,
    divide,
    lag,
    multiply,
    negate,
    subtract,
)
from worldlink_model.readers.builder import ModelBuilder

Argument = Expression | str
Function = Callable[..., Expression]
"""Takes the builder, then the arguments. An annotation, `int` or `str`, says how one is read."""

LONGEST_LAG = 1000


def apply(
    name: str, function: Function, builder: ModelBuilder, arguments: Sequence[Argument]
) -> Expression:
    kinds, least, most = _parameters(function)
    if not least <= len(arguments) <= most:
        wanted = str(least) if least == most else f"{least} to {most}"
        wanted = f"{least} or more" if most == math.inf else wanted
        raise ModelError(f"{name} takes {wanted} argument(s) here, not {len(arguments)}.")
    kinds = kinds + kinds[-1:] * (len(arguments) - len(kinds))
    return function(builder, *map(partial(_convert, name), arguments, kinds))


@cache
def _parameters(function: Function) -> tuple[list[str], int, float]:
    """The annotation of each argument after the builder, and the fewest and most that it takes."""
    after_builder = list(inspect.signature(function).parameters.values())[1:]
    positional = [p for p in after_builder if p.kind is not p.KEYWORD_ONLY]
    fixed = [p for p in positional if p.kind is not p.VAR_POSITIONAL]
    least = sum(p.default is p.empty for p in fixed)
    most = len(fixed) if fixed == positional else math.inf
    return [p.annotation for p in positional], least, most


def _convert(name: str, argument: Argument, kind: str) -> Argument | int:
    whole = isinstance(argument, Number) and argument.value.is_integer()
    if kind == "Expression":
        if isinstance(argument, str):
            raise ModelError(f"{name} needs a series or a number where it has '{argument}'.")
        return argument
    if kind == "str" and isinstance(argument, str):
        return argument
    if isinstance(argument, Number) and whole:
        if kind == "str":
            return str(int(argument.value))
        if 0 <= argument.value <= LONGEST_LAG:
            return int(argument.value)
    wanted = 'a date like "2020Q1"' if kind == "str" else f"a whole number from 0 to {LONGEST_LAG}"
    raise ModelError(f"{name} needs {wanted} as its argument there.")


def _primitive(name: str) -> Function:
    def function(builder: ModelBuilder, x: Expression) -> Expression:
        return call(name, x)

    return function


def _of_one(rule: Callable[[Expression], Expression]) -> Function:
    def function(builder: ModelBuilder, x: Expression) -> Expression:
        return rule(x)

    return function


def _extreme(name: str) -> Function:
    def function(
        builder: ModelBuilder, a: Expression, b: Expression, *more: Expression
    ) -> Expression:
        return reduce(partial(call, name), (b, *more), a)

    return function


def _recode(
    builder: ModelBuilder, condition: Expression, a: Expression, b: Expression
) -> Expression:
    return call("recode", condition, a, b)


def _power(builder: ModelBuilder, base: Expression, exponent: Expression) -> Expression:
    return call("^", base, exponent)


def _log_to_base(builder: ModelBuilder, x: Expression, base: Expression) -> Expression:
    return divide(call("log", x), call("log", base))


def _between(builder: ModelBuilder, x: Expression, low: Expression, high: Expression) -> Expression:
    return call("and", call("<=", low, x), call("<=", x, high))


def _lag(builder: ModelBuilder, x: Expression, periods: int = 1) -> Expression:
    return lag(x, periods)


def _lead(builder: ModelBuilder, x: Expression, periods: int = 1) -> Expression:
    return lag(x, -periods)


def _difference(
    builder: ModelBuilder, x: Expression, order: int = 1, season: int = 0
) -> Expression:
    """(1 - L)^order (1 - L^season) x."""
    if season:
        x = subtract(x, lag(x, season))
    terms = []
    for k in range(order + 1):
        weight = math.comb(order, k)
        term = lag(x, k) if weight == 1 else multiply(Number(float(weight)), lag(x, k))
        terms.append(negate(term) if k % 2 else term)
    return add(*terms)


def _log_difference(
    builder: ModelBuilder, x: Expression, order: int = 1, season: int = 0
) -> Expression:
    return _difference(builder, call("log", x), order, season)


def _change_over(builder: ModelBuilder, x: Expression, periods: int = 1) -> Expression:
    return subtract(x, lag(x, periods))


def _log_change_over(builder: ModelBuilder, x: Expression, periods: int = 1) -> Expression:
    return _change_over(builder, call("log", x), periods)


def _percent_change_over(builder: ModelBuilder, x: Expression, periods: int = 1) -> Expression:
    return multiply(Number(100.0), subtract(divide(x, lag(x, periods)), ONE))


def _growth(percent: bool, *, yearly: bool = False, annualised: bool = False) -> Function:
    def function(builder: ModelBuilder, x: Expression) -> Expression:
        per_year = PER_YEAR[builder.frequency]
        ratio = divide(x, lag(x, per_year if yearly else 1))
        rate = subtract(call("^", ratio, Number(float(per_year))) if annualised else ratio, ONE)
        return multiply(Number(100.0), rate) if percent else rate

    return function


def _window(x: Expression, periods: int) -> list[Expression]:
    if periods < 1:
        raise ModelError("a moving statistic needs a window of one period or more.")
    return [lag(x, k) for k in range(periods)]


def _moving(statistic: Callable[[list[Expression]], Expression]) -> Function:
    def function(builder: ModelBuilder, x: Expression, periods: int) -> Expression:
        return statistic(_window(x, periods))

    return function


def _over_sample(*, averaged: bool) -> Function:
    """The sum or the mean of the periods that have a value, as EViews takes them."""

    def function(builder: ModelBuilder, x: Expression, sample: str) -> Expression:
        dates = [_span(builder, date) for date in sample.split()]
        if len(dates) not in (1, 2):
            raise ModelError(f"'{sample}' is not a sample. Give two dates, as in \"2000 2010\".")
        terms = [anchor(x, period) for period in Span(dates[0].first, dates[-1].last)]
        count = subtract(Number(float(len(terms))), add(*[call("isna", term) for term in terms]))
        total = add(*[_if_missing(builder, term, ZERO) for term in terms])
        # With no value at all, the plain sum is read, so that its gaps are reported.
        return call("recode", count, divide(total, count) if averaged else total, add(*terms))

    return function


def _if_missing(builder: ModelBuilder, x: Expression, substitute: Expression) -> Expression:
    return call("recode", call("isna", x), substitute, x)


def _normal_distribution(
    builder: ModelBuilder, x: Expression, mean: Expression = ZERO, sd: Expression = ONE
) -> Expression:
    return call("cnorm", x if (mean, sd) == (ZERO, ONE) else divide(subtract(x, mean), sd))


def _sum_of(builder: ModelBuilder, first: Expression, *more: Expression) -> Expression:
    return add(first, *more)


def _in_full(builder: ModelBuilder, date: str) -> str:
    full = with_century(date)
    if full != date:
        builder.warn_once(f"the date {date} is read as {full}. Write its year in full to be sure.")
    return full


def _span(builder: ModelBuilder, date: str) -> Span:
    return read_span(_in_full(builder, date), builder.frequency)


def _total(terms: list[Expression]) -> Expression:
    return add(*terms)


def _mean(terms: list[Expression]) -> Expression:
    return divide(add(*terms), Number(float(len(terms))))


def _variance(terms: list[Expression], lost: int = 0) -> Expression:
    squares = [call("^", subtract(term, _mean(terms)), Number(2.0)) for term in terms]
    return divide(add(*squares), Number(float(len(terms) - lost)))


def _root(x: Expression) -> Expression:
    return call("^", x, Number(0.5))


def _centred_mean(builder: ModelBuilder, x: Expression, periods: int) -> Expression:
    """An even window takes in one more period, and gives half weight to each end."""
    is_even = periods > 0 and periods % 2 == 0
    terms = _window(lag(x, -(periods // 2)), periods + 1 if is_even else periods)
    if is_even:
        terms = [*terms[1:-1], divide(add(terms[0], terms[-1]), Number(2.0))]
    return _mean(terms)


def _element(builder: ModelBuilder, x: Expression, date: str) -> Expression:
    return anchor(x, _span(builder, date).first)


def _calendar(kind: str) -> Function:
    def function(builder: ModelBuilder) -> Expression:
        return builder.series(CalendarSeries(kind))

    return function


def _trend(builder: ModelBuilder, date: str = "") -> Expression:
    zero = _span(builder, date).first if date else None
    return builder.series(CalendarSeries("trend", zero))


def _observation_number(builder: ModelBuilder) -> Expression:
    return add(_trend(builder), ONE)


def _during(builder: ModelBuilder, sample: str) -> Expression:
    open_ends = ("@first", "@last")
    ends = [
        None if date.casefold() in open_ends else _span(builder, date) for date in sample.split()
    ]
    if len(ends) == 1:
        ends = [ends[0], ends[0]]
    if not ends or len(ends) % 2:
        raise ModelError(f"'{sample}' is not a sample. Give pairs of dates, as in \"2008 2009\".")
    dummies = []
    for first, last in zip(ends[::2], ends[1::2], strict=True):
        if first and last and last.last < first.first:
            raise ModelError(f"the sample '{sample}' ends before it begins. Swap its dates.")
        series = CalendarSeries(
            "during", first.first if first else None, last.last if last else None
        )
        dummies.append(builder.series(series))
    return reduce(partial(call, "or"), dummies[1:], add(dummies[0]))


def _after(builder: ModelBuilder, date: str) -> Expression:
    return _during(builder, f"{date} @last")


def _before(builder: ModelBuilder, date: str) -> Expression:
    return subtract(ONE, _after(builder, date))


def _season(builder: ModelBuilder, number: int) -> Expression:
    return call("=", builder.series(CalendarSeries("season")), Number(float(number)))


def _date_value(builder: ModelBuilder, date: str, form: str = "") -> Expression:
    if not form:
        return Number(day_number(read_day(_in_full(builder, date), builder.frequency)))
    pattern = form.casefold().replace("yyyy", "%Y").replace("mm", "%m").replace("dd", "%d")
    if "q" in pattern:
        return Number(day_number(read_day(_in_full(builder, date), "quarterly")))
    try:
        return Number(day_number(datetime.datetime.strptime(date, pattern)))
    except ValueError:
        raise ModelError(
            f"'{date}' cannot be read with the format '{form}'. Write it like \"2020Q1\" alone."
        ) from None


def _logistic(x: Expression) -> Expression:
    return call("logit", x)


COMMON: Mapping[str, Function] = {
    **{name: _primitive(name) for name in ("log", "exp", "abs", "sin", "cos", "tan", "atan")},
    **{name: _primitive(name) for name in ("asin", "acos", "tanh", "floor", "ceiling", "sign")},
    "sqrt": _of_one(_root),
    "log10": _of_one(lambda x: divide(call("log", x), Number(math.log(10)))),
    "min": _extreme("min"),
    "max": _extreme("max"),
}

EVIEWS: Mapping[str, Function] = {
    **COMMON,
    "sqr": COMMON["sqrt"],
    "ceil": COMMON["ceiling"],
    "pmin": COMMON["min"],
    "pmax": COMMON["max"],
    "pow": _power,
    "logx": _log_to_base,
    "inv": _of_one(lambda x: divide(ONE, x)),
    "round": _of_one(
        lambda x: multiply(call("sign", x), call("floor", add(call("abs", x), Number(0.5))))
    ),
    "logit": _of_one(_logistic),
    "cnorm": _primitive("cnorm"),
    "dnorm": _of_one(
        lambda x: divide(
            call("exp", multiply(Number(-0.5), multiply(x, x))), Number(math.sqrt(2 * math.pi))
        )
    ),
    "pi": lambda builder: Number(math.pi),
    "recode": _recode,
    "iff": _recode,
    "not": _of_one(lambda x: call("=", x, Number(0.0))),
    "between": _between,
    "lag": _lag,
    "d": _difference,
    "dlog": _log_difference,
    "pc": _growth(percent=True),
    "pch": _growth(percent=False),
    "pca": _growth(percent=True, annualised=True),
    "pcha": _growth(percent=False, annualised=True),
    "pcy": _growth(percent=True, yearly=True),
    "pchy": _growth(percent=False, yearly=True),
    "movav": _moving(_mean),
    "movavc": _centred_mean,
    "movsum": _moving(_total),
    "movmin": _moving(partial(reduce, partial(call, "min"))),
    "movmax": _moving(partial(reduce, partial(call, "max"))),
    "movvar": _moving(_variance),
    "movvarp": _moving(_variance),
    "movvars": _moving(partial(_variance, lost=1)),
    "movstdev": _moving(lambda terms: _root(_variance(terms, lost=1))),
    "mean": _over_sample(averaged=True),
    "sum": _over_sample(averaged=False),
    "isna": _primitive("isna"),
    "nan": _if_missing,
    "elem": _element,
    **{kind: _calendar(kind) for kind in ("date", "year", "quarter", "month")},
    "trend": _trend,
    "obsnum": _observation_number,
    "during": _during,
    "isperiod": _during,
    "after": _after,
    "before": _before,
    "seas": _season,
    "dateval": _date_value,
}

FRML: Mapping[str, Function] = {
    **COMMON,
    "recode": _recode,
    "pow": _power,
    "logit": _of_one(lambda x: call("log", divide(x, subtract(ONE, x)))),
    "logit_inverse": _of_one(_logistic),
    "dif": _of_one(lambda x: subtract(x, lag(x, 1))),
    "diff": _of_one(lambda x: subtract(x, lag(x, 1))),
    "dlog": _of_one(lambda x: subtract(call("log", x), call("log", lag(x, 1)))),
    "pch": _growth(percent=True),
    "d": _difference,
    "pct": _growth(percent=True),
    "pct_growth": _growth(percent=True),
    "float": _of_one(lambda x: x),
    "normcdf": _normal_distribution,
    "norm.cdf": _normal_distribution,
    "sum_excel": _sum_of,
    "lag": _lag,
    "movavg": _moving(_mean),
    "movsum": _moving(_total),
}

MDL: Mapping[str, Function] = {
    **COMMON,
    "tslag": _lag,
    "tslead": _lead,
    "tsdelta": _change_over,
    "tsdeltalog": _log_change_over,
    "tsdeltap": _percent_change_over,
    "movavg": _moving(_mean),
    "movsum": _moving(_total),
    # The older names, which bimets still reads.
    "lag": _lag,
    "del": _change_over,
    "mave": _moving(_mean),
    "mtot": _moving(_total),
}
