"""The status and the group of each member.

Many lists have a column of either name that means something else. So a cell that is not understood
gives a warning, and never refuses the list.
"""

from collections.abc import Mapping
from typing import Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortlife.arrays import Ints
from cohortlife.data.members.table import MemberTable
from cohortlife.errors import InputError, spans
from cohortlife.files.grid import Cell
from cohortlife.files.headers import Vocabulary, folded, quoted, text_of, words

Status = Literal["deferred", "pensioner", "dependant", "ill_health", "deceased"]
STATUSES: tuple[Status, ...] = get_args(Status)
DEFERRED, PENSIONER, DEPENDANT, ILL_HEALTH, DECEASED = range(len(STATUSES))
IN_PAYMENT = (PENSIONER, DEPENDANT, ILL_HEALTH)
BY_AGE, _ACTIVE, _UNKNOWN = -1, -2, -3
NO_GROUP = -1
LONGEST_GROUP = 100
RESERVED_LABELS = ("total", "female", "male", *STATUSES)

_FILLERS = {"member", "members", "participant", "participants", "s", "status"}
_WORDS = Vocabulary(
    {
        DEFERRED: "deferred, deferreds, def, deferred pension*, preserved, preserved pension*, "
        "deferred vested, vested deferred, terminated vested, vested terminated, term vested, "
        "paid up, frozen, differe, slaper, fribrev, unverfallbar",
        PENSIONER: "pensioner, pensioners, pen, pens, retired, retiree*, annuitant*, in payment, "
        "pension in payment, pensioner in payment, in pay, current pensioner, early retire*, "
        "normal retire*, late retire*, retired early, normal health, normal health pensioner, "
        "retraite, rentner, rentnerin, altersrentner, pensionar, pensionist, gepensioneerd*, "
        "jubilado, jubilada, pensionato, pensionata",
        DEPENDANT: "dependant*, dependent*, dependant pension*, dependent pension*, widow*, "
        "widow er, widow widower, widow pension*, widower pension*, spouse, spouses, "
        "spouse pension*, surviving spouse, survivor, survivors, survivor pension*, beneficiary, "
        "beneficiaries, contingent annuitant, contingent survivor, veuve, veuf, witwe, witwer, "
        "hinterbliebene*, nabestaande, efterlevande, viuda, viudo",
        ILL_HEALTH: "ill health, illhealth, ill health pension*, ill health retire*, "
        "ill health early retirement, pensioner ill health, retired ill health, disabled, "
        "disability, disabled retiree, disabled pensioner, disability pension*, "
        "disability retire*, incapacity, invalidity, invalide, arbeidsongeschikt",
        DECEASED: "deceased, dead, died, death, decd, dec d, deceased pensioner, decede, decedee, "
        "verstorben, overleden, avliden, fallecido, fallecida, deceduto, deceduta",
        _ACTIVE: "active, actives, act, in service, employee, employed, contributing, "
        "contributor, actif, aktiv, actief, activo, attivo",
    }
)


def read_statuses(table: MemberTable, labels: Mapping[str, str] | None) -> Ints:
    """Positions in STATUSES, or BY_AGE."""
    meanings = {folded(word.strip()): _labelled(word, s) for word, s in (labels or {}).items()}
    cells = table.cells("status").tolist()
    codes = {
        cell: BY_AGE if cell is None else meanings.get(folded(cell), _status_of(cell))
        for cell in set(cells)
    }
    statuses = np.array([codes[cell] for cell in cells])
    by_age = "are valued by age, as deferred until the retirement age and in payment after it"
    if (active := statuses == _ACTIVE).any():
        message = f"{counted(table.rows[active])} are active. They {by_age}"
        table.warn("active_members", f"{message}, with no further service or rise in pay.")
    if (unknown := statuses == _UNKNOWN).any():
        message = f"{counted(table.rows[unknown])} have a status that was not understood."
        table.warn("unknown_status", f"{message} They {by_age}. `labels` says what a word means.")
    return np.maximum(statuses, BY_AGE)


def read_groups(table: MemberTable) -> tuple[Ints, NDArray[np.str_]]:
    """Each member's position among the names, or NO_GROUP; and the names, in order."""
    labels = [text_of(cell) for cell in table.cells("group").tolist()]
    unfit = {e for e in set(labels) if e.casefold() in RESERVED_LABELS or len(e) > LONGEST_GROUP}
    if unfit:
        table.warn(
            "unusable_group",
            f"{counted(table.rows[[each in unfit for each in labels]])} are put in no group, as "
            f"theirs is a sex, a status, `total` or longer than {LONGEST_GROUP} characters. A "
            "status counts only in a column named status.",
        )
    names = sorted(set(labels) - unfit - {""})
    return pd.Index(names, dtype=object).get_indexer(pd.Index(labels)), np.array(names, str)


def counted(rows: Ints) -> str:
    """The subject of a warning about the members in these rows."""
    return f"The members in rows {spans(rows)} ({len(rows):,} in all)"


def _status_of(cell: Cell) -> int:
    found = _WORDS.exact(" ".join(word for word in words(cell).split() if word not in _FILLERS))
    return _UNKNOWN if found is None else found


def _labelled(word: str, meaning: str) -> int:
    if (status := _status_of(meaning)) == _UNKNOWN:
        choices = ", ".join(STATUSES)
        raise InputError("labels", f"In `labels`, {quoted(word)} must mean {choices} or active.")
    return status
