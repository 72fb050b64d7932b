"""Match labels that name the same thing in different spellings."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from difflib import SequenceMatcher, get_close_matches
from functools import lru_cache
from itertools import combinations

from .._core.errors import listing
from .._core.signals import label_text

_FOOTNOTE = re.compile(
    r"(?<=\S)( ?([*\u2020\u2021]+|[\xb9\xb2\xb3\u2070-\u207e]+\)?|\[(note )?\w{1,2}\]"
    r"|\([1-9a-z]\)|[/\\]\d[/\\]))+$",
    re.IGNORECASE,
)
_OPEN_FOOTNOTE = re.compile(r"^([^(]*[^\W\d]) ?\d\)$")  # Mining 1)
_PREFIX = re.compile(r"^((cpa|ttl|dom) )?([dx] ?(?=\d))?")  # Eurostat's, the OECD's and R's
_CODE_AND_NAME = re.compile(r"(\S*\d\S*?|[A-Z])[\s:_.-]+([^\W\d]{2}.*)")
_ALIKE = 0.7  # the share of two labels' letters that match, if one is the other misspelled


def unmarked(label: str) -> str:
    """Return a label without its footnote marks."""
    return label if label[:1] == "*" else _OPEN_FOOTNOTE.sub(r"\1", _FOOTNOTE.sub("", label))


@lru_cache(maxsize=2**16)
def words(label: str) -> str:
    """Return the words of a label in lower case, without accents, marks or punctuation.

    >>> words("Gross_fixed  Capital-Formation [note 2]")
    'gross fixed capital formation'
    """
    text = unaccented(unicodedata.normalize("NFKD", unmarked(label)).casefold())
    return " ".join(re.findall(r"[^\W_]+", text.replace("&", " and ")))


def unaccented(text: str) -> str:
    """Return a text without accents and soft hyphens."""
    bare = re.sub(r"[\u0300-\u036f\xad]", "", unicodedata.normalize("NFKD", text))
    return unicodedata.normalize("NFC", bare).replace("\u0131", "i")  # Turkish has I for both


def _squeezed(text: str) -> str:
    """Drop the spaces, but not between digits, for 1.1 is not 11; and drop leading zeros."""
    return re.sub(r"^(\D*)0+(?=\d)", r"\1", re.sub(r"(?<!\d) | (?!\d)", "", text))


@lru_cache(maxsize=2**16)
def _keys(label: str) -> tuple[str, ...]:
    """Return a label's forms, from the strictest: as it is, tidied, bare, its code, its name."""
    tidy = words(re.sub(r"^(\d+)\.0$", r"\1", label))
    split = _CODE_AND_NAME.fullmatch(label)
    code, name = map(words, split.groups()) if split else (tidy, tidy)
    bare = (_PREFIX.sub("", tidy), _PREFIX.sub("", code))
    return (label, *map(_squeezed, (tidy, *bare, name)))


def pair_labels(
    labels: Sequence[str], others: Sequence[str], *, loosely: bool = True
) -> dict[int, int]:
    """Map the positions of `labels` to those of the same labels in `others`.

    Closer spellings pair first. Of a label that repeats exactly, the first is taken.

    >>> pair_labels(["01", "CPA_B", "Real  estate", "Wages"], ["b", "REAL ESTATE*", "1"])
    {0: 2, 1: 0, 2: 1}
    """
    left, right = _firsts(labels), _firsts(others)
    pairs = {}
    for form in range(5 if loosely else 2):
        if not (left and right):
            break
        ours, theirs = (_by_key(side, form) for side in (left, right))
        for key in ours.keys() & theirs.keys():
            if ours[key] and theirs[key]:
                pairs[left.pop(ours[key])] = right.pop(theirs[key])
    return dict(sorted(pairs.items()))


def find_labels(text: str, labels: Sequence[str]) -> list[int]:
    """Return the positions of the label, or of all the several labels, that a text names.

    >>> find_labels("tax + wages", ["Wages", "Profit", "Tax"])
    [2, 0]
    """
    for wanted in ([text], [part.strip() for part in re.split("[,;+]", text)]):
        if len(found := pair_labels(wanted, labels)) == len(wanted):
            return list(found.values())
    return []


def find_abbreviated(label: str, spelled: list[list[str]], source: str, kind: str) -> int:
    """Return the position of the one name that is `label`, or else starts with or holds it."""
    text, shown = label_text(label), spelled[0]
    if not text:
        raise ValueError(f"{source}: an amount has no {kind} beside it.")
    for names in spelled[::-1]:
        if found := pair_labels([text], names, loosely=False):
            return found[0]
    start = words(text) or text
    partly = [k for k, name in enumerate(spelled[1]) if words(name).startswith(start)]
    partly = partly or [k for k, name in enumerate(shown) if f" {start}" in f" {words(name)}"]
    if len(partly) == 1:
        return partly[0]
    if partly:
        raise ValueError(f"{source}: {text!r} could be {listing(shown[k] for k in partly)}.")
    near = get_close_matches(text, spelled[1])
    hint = f"Is it {listing(near)}?" if near else f"The table has {listing(shown, 8)}."
    raise ValueError(f"{source}: there is no {kind} {text!r}. {hint}")


def selected(term: str, tags: Sequence[str]) -> list[int]:
    """Return the positions of the tags that are a term, or failing those, that have its words.

    >>> selected("geo=DE", ["DE:Germany", "DK:Denmark"]), selected("2020", ["2020 to 2021", "2020"])
    ([0], [1])
    """
    wanted, texts = words(term.rpartition("=")[2]), list(map(words, tags))
    exact = [k for k, text in enumerate(texts) if text == wanted]
    return exact or [k for k, text in enumerate(texts) if f" {wanted} " in f" {text} "]


def is_year(label: str) -> bool:
    """Say whether a label is a year."""
    return bool(re.fullmatch(r"(19|20)\d\d", label))


def resemble(label: str, other: str) -> bool:
    """Say whether two labels could be one, misspelled or cut short."""
    one, two = sorted((words(label), words(other)), key=len)
    return len(one) > 2 and (
        two.startswith(one) or SequenceMatcher(None, one, two).ratio() > _ALIKE
    )


def letters(labels: Sequence[str]) -> int:
    """Count how much of some labels is words, as opposed to codes."""
    return sum(len(label) for label in set(labels) if is_wordy(label))


def is_wordy(label: str) -> bool:
    """Say whether a label has a word in it."""
    return bool(re.search(r"[^\W\d_A-Z]{2}|[A-Z]{4}", label))


def spellings(
    lines: dict[int, list[str]], can_label: Callable[[str], bool] = bool
) -> Iterator[tuple[tuple[int, ...], list[str]]]:
    """Yield each line of labels, and each two that only identify together, as region and sector.

    A region may be written once, over all its sectors.
    """
    repeating = []
    for k, line in lines.items():
        yield (k,), line
        names = [label for label in line if can_label(label)]
        filled = sum(map(bool, line))
        if len(set(names)) > 1 and 2 * len(names) > filled and 1.3 * len(set(names)) < len(line):
            repeating.append(k)
    for outer, inner in combinations(repeating[:5], 2):
        joined, group = [], ""
        for first, second in zip(lines[outer], lines[inner], strict=True):
            group = first or group
            joined.append(f"{group} / {second}" if second else "")
        yield (outer, inner), joined


def unique(labels: Sequence[str]) -> list[str]:
    """Number the labels that repeat."""
    seen: dict[str, None] = {}
    for label in labels:
        name, count = label, 1
        while name in seen:
            count += 1
            name = f"{label} ({count})"
        seen[name] = None
    return list(seen)


def _firsts(labels: Sequence[str]) -> dict[str, int]:
    return {label: k for k, label in reversed(list(enumerate(labels))) if label}


def _by_key(labels: dict[str, int], form: int) -> dict[str, str]:
    """Map each key to its label, or to "" if several have it."""
    found: dict[str, str] = {}
    for label in labels:
        if key := _keys(label)[form] if form else label:
            found[key] = "" if key in found else label
    return found
