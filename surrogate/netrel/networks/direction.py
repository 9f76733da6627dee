"""Which arcs are one-way, from the format's own marks and from the arcs' attributes."""

from netrel.networks import headers
from netrel.networks.attributes import Attributes
from netrel.networks.draft import Draft, warn


def one_way_arcs(draft: Draft, arcs: Attributes) -> list[bool]:
    """One flag per arc, with a warning where the file also says something else."""
    marked = [arc.one_way for arc in draft.arcs]
    said = [False] * len(marked)
    for names, words in (
        (("type", "direction"), headers.ONE_WAY_WORDS),
        (headers.ONE_WAY, headers.YES_WORDS),
        (headers.TWO_WAY, headers.NO_WORDS | headers.ONE_WAY_WORDS),
    ):
        for texts in arcs.words(names):
            said = [earlier or text in words for earlier, text in zip(said, texts, strict=True)]
    if draft.columns:
        arcs.flags(headers.ONE_WAY)  # Refuses what is neither yes nor no.
        marked = [first or second for first, second in zip(marked, said, strict=True)]
        for texts in arcs.words(["direction"]):
            for arc, one_way, text in zip(draft.arcs, marked, texts, strict=True):
                if not one_way and headers.yes_or_no(text) is not False:
                    warn(
                        f"{arc.item.place}: the direction {text!r:.40} is not 'one-way' or 'two-way', "
                        "so the arc was read as two-way."
                    )
                    return marked
        return marked
    # Graph formats have their own way to say it, and OSMnx lists a street with oneway=False twice.
    for arc, one_way in zip(draft.arcs, said, strict=True):
        if one_way and not arc.one_way:
            warn(
                f"{arc.item.place}: an attribute calls this arc one-way, but the graph is undirected, so it "
                "was read as two-way. Give --directed or --undirected, or list the arcs in a table."
            )
            return marked
    if draft.drawn_otherwise:
        warn(
            f"{draft.drawn_otherwise}: this arc was read as one-way from its source to its target, as the "
            "file says, but its arrowheads say otherwise. Give --undirected or --directed."
        )
    return marked
