"""Whether one model holds throughout the recording."""

from bayesfrac.changes.search import find_changes
from bayesfrac.changes.table import CURE, UNASKED_FDR, change_table, in_words, is_quick_to_search, misleading
from bayesfrac.results.diagnosis import Check
from bayesfrac.results.record import Record
from bayesfrac.results.reopening import problem_of


def change_check(fit: Record) -> Check | None:
    """A change in a link or a level fails. One in a channel's own dynamics or noise is only noted."""
    problem = problem_of(fit)
    if not is_quick_to_search(problem):
        return None
    findings = find_changes(problem, problem.scaling.to_system(fit.params), fit.settings["seed"])
    table = change_table(findings, problem, UNASKED_FDR)
    found, serious = table[table["found"]], misleading(table)
    if len(serious):
        return Check("changes", len(found), False, in_words(serious), CURE)
    if len(found):
        return Check("changes", len(found), True, in_words(found), "No link or level does. See bf.check_changes(fit).")
    return Check("changes", 0, True, "No change over time was found.")
