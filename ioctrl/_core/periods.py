"""Check that indexes name the same consecutive periods, so that row t + 1 is the lead of row t."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .checks import Array, require_unique
from .errors import listing
from .signals import label_text

Codes: TypeAlias = NDArray[np.intp]

_GAP = 1.5  # months differ in length by less than this factor, and a missing period by more
_LONGEST_GAP = 1e9  # periods; so that their sum stays an integer
_LONGEST_HOLIDAY = 4  # weekdays in a row; a whole week without trading is a gap
_MOST_HOLIDAYS = 0.1  # as a share of all weekdays
_WORKING_WEEKS = ("1111100", "1111001", "1111110")  # from Monday; some markets open on a weekend
_WEEKS_SHOWN = 20  # the days that it takes to show an unusual working week
_SINGLE_PRECISION = 0.02  # of a month: the error of 1947.12, if it was stored in 32 bits
_TIME_NAME = re.compile(
    r"t|fy|ym|yr|qtr|(\w*_|f|cal|data)?(time|date|day|week|month|quarter|year|period|wave)s?(_?id)?",
    re.IGNORECASE,
)
_UNIT_NAME = re.compile(r"(\w*_)?id|firm|company|entity|unit|gvkey|permno", re.IGNORECASE)
_DATE_FORMATS = (
    *("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%b-%Y", "%d%b%Y"),
    *("%m/%Y", "%b-%Y", "%b %Y", "%B %Y"),
)


def require_same_periods(indexes: Mapping[str, pd.Index]) -> None:
    """Refuse indexes that differ, and say where."""
    (first_name, first), *others = indexes.items()
    for name, index in others:
        if index.equals(first):
            continue
        alone = {name: index[~index.isin(first)], first_name: first[~first.isin(index)]}
        found = [f"only {k} has {listing(v, 3)}" for k, v in alone.items() if len(v)]
        raise ValueError(
            f"{name} and {first_name} do not line up: "
            f"{' and '.join(found) or 'their periods are repeated or ordered differently'}. "
            "Give every series the same index."
        )


def require_consecutive(index: pd.Index) -> None:
    """Refuse a time index that repeats, runs backward, skips a period or stacks a panel."""
    if is_panel(index):
        raise ValueError(
            "The time index has several levels, as a panel does, so leads would cross from "
            "one unit to the next. Select one unit, and index it by time alone."
        )
    if len(gaps := np.flatnonzero(_series_steps(index) > 1)):
        raise ValueError(_gap(index, gaps[0] + np.arange(2), "Use an unbroken stretch of periods."))


def is_panel(index: pd.Index) -> bool:
    """Tell a (unit, time) index from that of one series."""
    return isinstance(index, pd.MultiIndex) and len(_varying_levels(index)) > 1


class Calendar(NamedTuple):
    """The rows of a panel, sorted by unit and time. One series is a single unit."""

    order: Codes  # each sorted row's place in the index
    unit: Codes
    period: Codes  # numbers the distinct labels of time
    steps: Codes  # the periods from each row to the next: more across a gap, and 0 at a unit's end

    def require_no_gap(self, index: pd.Index, remedy: str) -> None:
        """Refuse a period that is skipped inside a unit."""
        if len(gaps := np.flatnonzero(self.steps > 1)):
            raise ValueError(_gap(index, self.order[gaps[0] + np.arange(2)], remedy))


def calendar(index: pd.Index) -> Calendar:
    """Read an index whose last level is time, and whose other levels name the unit."""
    if not is_panel(index):
        rows = np.arange(len(index))
        return Calendar(rows, 0 * rows, rows, np.append(_series_steps(index), 0)[: len(rows)])
    _require_time_last(index)
    if any((codes < 0).any() for codes in index.codes):
        raise ValueError("The panel's index has a missing value.")
    require_unique(index, "The panel's index")
    units = pd.factorize(np.ravel_multi_index(index.codes[:-1], index.levshape[:-1]))[0]
    periods, labels = pd.factorize(index.get_level_values(-1))
    times = _numbered(_parsed(labels))
    clock = next(_clocks(times), None)
    if clock is None:  # labels that are no times keep the order that they came in
        order = np.argsort(units, kind="stable")
        _require_one_sequence(labels, periods[order], units[order])
        return Calendar(
            order, units[order], periods[order], 1 * (np.diff(units[order], append=-1) == 0)
        )
    order = np.lexsort((clock[periods], units))
    units, periods = units[order], np.argsort(np.argsort(clock))[periods[order]]
    pairs, steps = np.flatnonzero(units[1:] == units[:-1]), np.zeros(len(order), np.intp)
    clocks = list(_clocks(times[np.argsort(clock)]))
    steps[pairs] = _steps(clocks, periods[pairs], periods[pairs + 1])
    return Calendar(order, units, periods, steps)


def _series_steps(index: pd.Index) -> Codes:
    """Return the periods from each row to the next. Refuse a repeat, or a step back."""
    rows = np.arange(len(index))
    if isinstance(index, pd.RangeIndex) and index.step > 0:
        return np.ones_like(rows[1:])
    index = _times(index)
    if index.hasnans:
        raise ValueError("The time index has a missing value.")
    require_unique(index, "The time index")
    clocks = list(_clocks(_parsed(index)))
    if clocks and (backward := np.diff(clocks[0]) <= 0).any():
        at = int(np.argmax(backward))
        raise ValueError(
            f"The time index must increase, but {index[at + 1]} follows {index[at]}. Sort the data."
        )
    return _steps(clocks, rows[:-1], rows[1:])


def _times(index: pd.Index) -> pd.Index:
    """Return the labels of time, from a panel's index or that of one series."""
    if not isinstance(index, pd.MultiIndex):
        return index
    return index.get_level_values((_varying_levels(index) or [0])[-1])


def _gap(index: pd.Index, rows: Codes, remedy: str) -> str:
    between = "has a gap between {} and {}.".format(*_times(index)[rows])
    if is_panel(index):
        return f"Unit {label_text(index[rows[0]][:-1])!r} {between} {remedy}"
    return (
        f"The time index {between} {remedy} If nothing is missing there, or the rows are no time "
        "series, number them with reset_index(drop=True)."
    )


def _require_one_sequence(labels: pd.Index, periods: Codes, units: Codes) -> None:
    """Refuse units that disagree on which label follows which."""
    steps = np.unique(np.c_[periods[:-1], periods[1:]][units[:-1] == units[1:]], axis=0)
    if len(forks := np.flatnonzero(np.diff(steps[:, 0]) == 0)):
        (label, one), (_, other) = (labels[step] for step in steps[forks[0] :][:2])
        raise ValueError(
            f"In the panel, {label} is followed by {one} in one unit and by {other} in another, "
            "so rows are missing or out of order. Give the periods as numbers or dates."
        )


def _varying_levels(index: pd.MultiIndex) -> list[int]:
    return [level for level, codes in enumerate(index.codes) if len(codes) and np.ptp(codes)]


def _require_time_last(index: pd.MultiIndex) -> None:
    """Refuse (time, unit) and (year, quarter), which would take leads across the wrong rows."""

    def evidence(level: pd.Index) -> int:
        if _TIME_NAME.fullmatch(str(level.name)):
            return 3
        if _UNIT_NAME.fullmatch(str(level.name)):
            return 0
        if isinstance(times := _parsed(level), pd.DatetimeIndex | pd.PeriodIndex):
            return 3
        if not pd.api.types.is_numeric_dtype(times):
            return 0
        return 2 if times.min() >= 1800 and times.max() < 2100 else 1

    levels, varying = index.remove_unused_levels().levels, _varying_levels(index)
    unit, time = evidence(levels[varying[0]]), evidence(levels[-1])
    if unit == 3 or unit > time or varying[-1] != index.nlevels - 1:
        raise ValueError(
            "A panel is indexed by (unit, time), but time does not seem to be the last level "
            "alone. Swap the levels with swaplevel(), join a year and its quarter in one level, or "
            "name the levels 'firm' and 'time' if they are right."
        )


def _steps(clocks: list[Array], before: Codes, after: Codes) -> Codes:
    """Count the periods in each step, on the clock that finds the fewest gaps."""
    if not clocks or not len(before):
        return np.ones_like(before)
    readings = (clock[after] - clock[before] for clock in clocks)
    steps = min(readings, key=lambda steps: np.count_nonzero(steps >= _GAP * steps.min()))
    is_gap = steps >= _GAP * steps.min()
    periods = np.clip(np.rint(steps / np.median(steps[~is_gap])), 2, _LONGEST_GAP)
    return np.where(is_gap, periods, 1).astype(np.intp)


def _clocks(times: pd.Index) -> Iterator[Array]:
    """Yield each way to count the times, the plainest first. Labels that are no times have none."""
    if isinstance(times, pd.PeriodIndex) and times.freqstr == "D":
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        local = times.tz_localize(None)
        days = local.to_numpy("datetime64[D]")
        if (local - local.normalize()).nunique() == 1:
            for week in _WORKING_WEEKS if len(days) >= _WEEKS_SHOWN else _WORKING_WEEKS[:1]:
                if np.is_busday(days, week).all():
                    yield from _working_days(days, week)
                    return
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        yield (times.asi8 - times.asi8[:1]).astype(float)
    elif pd.api.types.is_numeric_dtype(times):
        yield (numbers := times.to_numpy(float))
        yield from _coded_dates(numbers)


def _working_days(days: NDArray[np.datetime64], week: str) -> Iterator[Array]:
    """Count weekdays, and then trading days if the weekdays that are missing look like holidays."""
    yield (weekdays := np.busday_count(days[0], days, week).astype(float))
    closed = np.diff(weekdays) - 1
    holidays = np.where(closed <= _LONGEST_HOLIDAY, closed, 0)
    # A calendar that runs through New Year's Day keeps no holidays, so one lone hole is a gap.
    lone = np.count_nonzero(closed) == 1 and (days == days.astype("datetime64[Y]")).any()
    if not lone and holidays.sum() <= _MOST_HOLIDAYS * weekdays[-1]:
        yield weekdays - np.r_[0, holidays.cumsum()]


def _coded_dates(numbers: Array) -> Iterator[Array]:
    """Count numbers such as 1947.4, 1947.12, 19474, 200301 and 20030102 as the dates they spell."""
    if not len(numbers) or not np.isfinite(numbers).all():
        return
    for shift, base in ((10, 10), (100, 100), (1, 10), (1, 100)):
        digits = np.round(numbers * shift)
        year, part = np.divmod(digits, base)
        spelled = (year >= 1000) & (year < 3000) & (part >= 1) & (part <= 12)
        if spelled.all() and np.allclose(digits, numbers * shift, rtol=0, atol=_SINGLE_PRECISION):
            yield year * next(count for count in (2, 4, 12) if count >= part.max()) + part
    # A week such as 200352 counts as its Monday.
    for least, form, monday in ((1e7, "%Y%m%d", ""), (1e5, "%G%V%u", "1")):
        if ((numbers > least) & (numbers < 3 * least) & (numbers % 1 == 0)).all():
            text = [f"{number:.0f}{monday}" for number in numbers]
            if not (dates := pd.to_datetime(text, format=form, errors="coerce")).hasnans:
                yield from _clocks(dates)


def _parsed(index: pd.Index) -> pd.Index:
    """Read labels such as "1990", "1990Q1" or "1990-01-31" as times. Others stay as they are."""
    if index.dtype.kind != "O" or isinstance(index, pd.PeriodIndex):
        return index
    text = index.astype(str).str.strip()
    if text.str.fullmatch(r"\d+(\.\d+)?").all():
        return text.astype(float)
    text = text.str.replace(r"^(Q[1-4])\W?(\d{4})$", r"\2\1", regex=True)
    if text.str.fullmatch(r"\d{4}\W?Q[1-4]").all():
        return pd.PeriodIndex(text.str[:4] + text.str[-2:], freq="Q")
    if text.str.fullmatch(r"\d{4}[Mmq:]\d\d?").all():
        return 100 * text.str[:4].astype(int) + text.str[5:].astype(int)
    readings = []
    for form in ("ISO8601", *_DATE_FORMATS):
        with suppress(ValueError):
            readings.append(pd.to_datetime(text, format=form))
    # If both orders of day and month can be read, these are no daily data, so the day varies less.
    return min(readings, key=lambda dates: dates.day.nunique(), default=index)


def _numbered(periods: pd.Index) -> pd.Index:
    """Read periods such as "FY2001" or "wave 3", which differ only in a number, as that number."""
    if periods.dtype.kind != "O" or isinstance(periods, pd.PeriodIndex):
        return periods
    parts = periods.astype(str).str.extract(r"^(\D*)(\d+)(\D*)$")
    is_numbered = parts[1].notna().all() and (parts[[0, 2]].nunique() == 1).all()
    return pd.Index(parts[1].astype(float)) if is_numbered else periods
