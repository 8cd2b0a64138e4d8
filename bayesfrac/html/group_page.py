"""The report of a group, with its population, contrasts, subjects and settings; and that of one contrast."""

import warnings
from itertools import combinations
from typing import NamedTuple

from bayesfrac import plots
from bayesfrac._version import __version__
from bayesfrac.base.labels import SOURCE, TARGET
from bayesfrac.base.phrases import counted, listing
from bayesfrac.errors import BayesfracWarning
from bayesfrac.groups.effect import Effect
from bayesfrac.groups.population import Group
from bayesfrac.html.figures import Picture, _figure, _picture
from bayesfrac.html.rendering import Table, render, sentences, table
from bayesfrac.links.checking import leading_links, link_table, link_warnings, mixing_note
from bayesfrac.plots.groups import forest_height

FDR = 0.05
_MOST_ROWS = 12
_MOST_CONTRASTS = 10


class Section(NamedTuple):
    heading: str
    text: str
    links: Table | None
    figures: list[Picture]


def effect_page(effect: Effect) -> str:
    if isinstance(effect, Group):
        return _group_page(effect)
    section = _section(None, effect)
    if len(effect.channels) > 1 and effect._link_evidence().tested.any():
        section.figures.append(_diagram(effect))
    return render(
        "contrast.html",
        section=section,
        warnings=link_warnings(effect._link_evidence()),
        orders=table(effect.summary().iloc[: len(effect.channels)].reset_index()),
        settings=effect._settings,
        version=__version__,
    )


def _diagram(effect: Effect) -> Picture:
    fig = _figure(5.2)
    with warnings.catch_warnings(action="ignore", category=BayesfracWarning):  # The page lists them.
        plots.network(effect, FDR, ax=fig.add_subplot())
    return _picture(fig, "The network", "An arrow for each link found. The wider it is, the stronger.")


def _group_page(group: Group) -> str:
    contrasts = usual_contrasts(group)
    cautions = [*([] if group.converged else [group.message]), *group.notices]
    if len(contrasts) > _MOST_CONTRASTS:
        cautions.append(f"The group has {len(contrasts)} contrasts, and the first {_MOST_CONTRASTS} are shown.")
    return render(
        "group.html",
        about=_about(group),
        converged=group.converged,
        warnings=cautions,
        sections=[_section(group, effect) for effect in [group, *contrasts[:_MOST_CONTRASTS]]],
        several=len(contrasts) > 1,
        orders=table(group.summary().iloc[: len(group.channels)].reset_index()),
        fits=table(group.fits),
        settings=group._pooled.settings,
        version=__version__,
    )


def usual_contrasts(group: Group) -> list[Effect]:
    """Each condition less each earlier one, then each covariate."""
    differences = [group.contrast(later, earlier) for earlier, later in combinations(group.conditions, 2)]
    return [*differences, *map(group.contrast, group.covariates)]


def _about(group: Group) -> str:
    text = f"{counted(len(group.fits), 'fit')} of {counted(len(group.subjects), 'subject')}"
    text += f", with {counted(len(group.channels), 'channel')}."
    if len(group.conditions) > 1:
        text += f" Conditions: {listing(group.conditions)}."
    if group.covariates:
        text += f" Covariates: {listing(group.covariates)}."
    return text


def _section(group: Group | None, effect: Effect) -> Section:
    links = link_table(effect._link_evidence(), FDR)
    found = leading_links(links)
    figures = [_overview(effect)]
    if group is not None and len(found):
        figures += [_forest(group, *found.iloc[0][[SOURCE, TARGET]])]
    elif group is not None and effect is group:
        figures.append(_forest(group, group.channels[0], None))
    verdict = "changed" if effect._is_change else "found"
    count = f"Links {verdict}: {links['found'].sum():,} of {len(links):,}, at a false discovery rate of {FDR:.0%}."
    return Section(
        heading=effect._name[:1].upper() + effect._name[1:],
        text=sentences(count, mixing_note(links)),
        links=table(found.drop(columns="found"), _MOST_ROWS) if len(found) else None,
        figures=figures,
    )


def _overview(effect: Effect) -> Picture:
    fig = plots.population(effect, fdr=FDR, fig=_figure(4.2))
    fig.suptitle("")
    caption = "Each cell is the link from its column's channel to its row's, over all lags. "
    caption += "Red is a rise and blue a fall." if effect._is_change else "Red raises the target and blue lowers it."
    return _picture(fig, "Orders and links", caption)


def _forest(group: Group, source: str, target: str | None) -> Picture:
    fig = _figure(forest_height(group))
    plots.forest(group, source, target, ax=fig.add_subplot())
    caption = "Crosses are the separate fits, and dots the estimates after pooling."
    if target is not None:
        caption += (
            " This is the link with the most evidence. Its test takes in all lags, and the figure only the first."
        )
    return _picture(fig, "Subjects", caption)
