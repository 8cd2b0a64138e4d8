"""`group`: one posterior over many subjects and conditions."""

from typing import Any

from bayesfrac.base import checks
from bayesfrac.errors import ConvergenceWarning, warn
from bayesfrac.groups.assembling import pool
from bayesfrac.groups.gathering import gather
from bayesfrac.groups.labelling import find_design
from bayesfrac.groups.population import Group
from bayesfrac.groups.subject_table import SubjectTable
from bayesfrac.signals.block import announce


def group(
    fits: Any,
    *,
    subjects: Any = None,
    conditions: Any = None,
    covariates: Any = None,
    table: Any = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Group:
    """Pool the orders and the channels' coupling of many fits in one hierarchical model.

    Args:
        fits: A list of fits or of their files, a dict of them by name, or the folder of a batch (or several). They must
            have the same rate and settings. Channels are matched by name.
        subjects: A label for each fit, or a rule that finds one: a column of `table`; a part of a BIDS name such as
            "sub"; or a pattern with the label in parentheses, such as "(S[0-9]+)R". The default is the column
            "subject", or the BIDS subject, or else a subject for each recording.
        conditions: The same for conditions or groups. Two more rules are "events", the labels of a fit's trials, and
            "folder". The default is the column "condition", or the BIDS task, or else one condition.
        covariates: Such as `{"age": ages}`, with a value for each subject or each fit; or names of columns of `table`.
        table: A DataFrame, or a CSV or TSV file. Its rows are named by a column `name`, `file` or `source` for fits,
            or `subject` or `participant_id` for subjects.
        seed: The same seed gives the same result.
        progress: Whether to show a progress bar. By default one shows in terminals and notebooks.

    Returns:
        The group. Its `notices` name the fits that did not converge, lack channels or lie far from the rest.
    """
    seed = checks.whole("seed", seed, 0, 2**63 - 1)
    rows = SubjectTable(table)
    gathered = gather(fits, progress)
    design = find_design(gathered.origins, subjects, conditions, covariates, rows)
    result = pool(gathered, design, seed)
    announce(result.notices)
    if not result.converged:
        warn(result.message, ConvergenceWarning)
    return result
