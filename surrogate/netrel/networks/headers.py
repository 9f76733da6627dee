"""The usual names of columns and attributes. They match whatever their case, spaces and punctuation."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from netrel.tables.cells import without_percent

_END_WORDS = (
    ("from", "to"), ("source", "target"), ("source", "destination"), ("source", "dest"), ("source", "sink"),
    ("src", "dst"), ("src", "dest"), ("src", "tgt"), ("tail", "head"), ("start", "end"),
    ("origin", "destination"), ("upstream", "downstream"),
)  # fmt: skip
_END_FORMS = ("{}", "{}node", "node{}", "{}id", "{}nodeid", "{}bus", "{}vertex")
ENDS = (
    *((form.format(tail), form.format(head)) for tail, head in _END_WORDS for form in _END_FORMS),
    ("node1", "node2"), ("nodea", "nodeb"), ("nodei", "nodej"), ("vertex1", "vertex2"), ("end1", "end2"),
    ("bus0", "bus1"), ("bus1", "bus2"), ("fbus", "tbus"),
)  # fmt: skip
# These could as well be the names of two nodes.
SHORT_ENDS = (("u", "v"), ("i", "j"))

WORKING = frozenset(
    prefix + name
    for prefix in ("", "arc", "edge", "link", "node")
    for name in (
        "p", "prob", "probability", "reliability", "availability", "workingprobability", "successprobability",
        "survivalprobability", "pup", "pworking",
    )
)  # fmt: skip
# A bare "q" is not here: in water and power data it is a flow.
FAILING = frozenset([
    "failureprobability", "probabilityoffailure", "probabilityfailure", "failureprob", "failprob",
    "failprobability", "probfail", "probfailure", "pfail", "pfailure", "unavailability", "unreliability",
])  # fmt: skip
BUILT = frozenset(["built", "existing"])
ONE_WAY = frozenset(["directed", "oneway"])
_ARC_WORDS = ("arc", "edge", "link", "pipe", "line", "branch")
ARC_NAMES = (
    "id", "name",
    *(word + end for end in ("id", "name", "") for word in _ARC_WORDS),
)  # fmt: skip
LABELS = ("label", "name")
COORDINATES = (("x", "y"), ("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"))

_SECONDS = {
    spelling: seconds
    for spellings, seconds in (
        ("s sec second seconds", 1), ("min mins minute minutes", 60), ("h hr hrs hour hours", 3600),
        ("d day days", 86_400), ("week weeks", 604_800), ("month months", 2_628_000),
        ("a y yr yrs year years", 31_536_000),
    )
    for spelling in spellings.split()
}  # fmt: skip
ONE_WAY_WORDS = frozenset(["directed", "oneway", "one-way", "one way", "unidirectional"])
_YES = ONE_WAY_WORDS | {"yes", "y", "true", "t", "1", "1.0", "x"}
_TWO_WAY_WORDS = frozenset(["undirected", "both", "two-way", "two way", "bidirectional"])
_NO = _TWO_WAY_WORDS | {"no", "n", "false", "f", "0", "0.0", "", "none"}


def key(name: str) -> str:
    """A name reduced to its letters and digits, without a percent unit or the mark of a repeated column."""
    name = re.sub(r" \(column \d+\)$", "", unicodedata.normalize("NFKC", name))
    return "".join(filter(str.isalnum, without_percent(name).casefold()))


def matching(names: Iterable[str], usual: Iterable[str]) -> list[str]:
    return [name for name in names if key(name) in usual]


def is_cost(name: str) -> bool:
    """Whether `name` is "cost", perhaps with a currency: "Cost (k€)", "cost_usd"."""
    return re.fullmatch(r"costs?(usd|eur|gbp)?", key(re.split(r"[(\[（［]", name)[0])) is not None


def time_unit(name: str, *stems: str) -> str | None:
    """What follows one of `stems` in a name such as "MTBF (hours)", or None if it is another name."""
    return next((key(name).removeprefix(stem) for stem in stems if key(name).startswith(stem)), None)


def seconds(unit: str) -> int | None:
    return _SECONDS.get(unit.removeprefix("in"))


def yes_or_no(value: object) -> bool | None:
    text = str(value).strip().casefold()
    return True if text in _YES else False if text in _NO else None


def find_ends(names: Sequence[str], pairs: Iterable[tuple[str, str]] = ENDS) -> tuple[str, str] | None:
    """The keys of the two columns that hold the ends of the arcs."""
    keys = set(map(key, names))
    return next((pair for pair in pairs if keys.issuperset(pair)), None)
