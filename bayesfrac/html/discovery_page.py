"""The report of a discovery: its links, what is hidden, where it abstains, and what it assumes."""

from bayesfrac import plots
from bayesfrac._version import __version__
from bayesfrac.base.labels import SOURCE, TARGET
from bayesfrac.discovery.result import Discovery, headline
from bayesfrac.discovery.verdicts import SIMULTANEOUS, UNDECIDED
from bayesfrac.html.figures import _figure, _picture
from bayesfrac.html.rendering import Table, render, table

_MOST_ROWS = 40
_CAPTION = "An arrow is a link: red raises its target and blue lowers it. Grey lines join simultaneous pairs."


def discovery_page(discovery: Discovery) -> str:
    links = discovery.links.round(3)
    figure = _figure(6)
    plots.network(discovery, ax=figure.add_subplot())

    def rows(chosen: object, *columns: str) -> Table | None:
        part = links.loc[chosen, [SOURCE, TARGET, *columns]]
        return table(part, _MOST_ROWS) if len(part) else None

    # A simultaneous pair has two rows that say the same, unless skewed errors favour one.
    tied = links[links["verdict"] == SIMULTANEOUS].sort_values("leads_by_skew", ascending=False, kind="stable")
    once = tied.index[~tied[[SOURCE, TARGET]].apply(frozenset, axis=1).duplicated()] if len(tied) else tied.index
    return render(
        "discovery.html",
        about=headline(discovery),
        converged=discovery.converged,
        warnings=discovery.notices,
        diagram=_picture(figure, "The network", _CAPTION),
        found=rows(links["found"], "probability", "strength", "lag"),
        tied=rows(once, "simultaneous", "strength", "leads_by_skew"),
        undecided=rows(links["verdict"] == UNDECIDED, "probability", "simultaneous", "hidden_cause"),
        hidden=table(discovery.hidden.round(3).reset_index()),
        loadings=table(discovery.loadings.round(3).reset_index()) if discovery.loadings.size else None,
        assumptions=discovery.assumptions,
        settings=discovery.settings,
        version=__version__,
    )
