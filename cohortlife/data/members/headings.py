"""What the headings of a member list mean."""

import re

from cohortlife.files.grid import Cell
from cohortlife.files.headers import Vocabulary, text_of, words

CURRENCY_CODES = "gbp usd eur chf sek nok dkk cad aud nzd jpy pln czk zar kr"

_SPOUSE = re.compile(
    r"\b(?:spouses?|spousal|sp|partners?|dependants?|dependents?|survivors?|widows?|"
    r"reversion|reversionary|conjoint|ehepartner|ehegatte)\b"
)
_FILLERS = (
    "member members participant employee pensioner s of the in per annum year annual yearly pa p a "
    f"years amount current accrued gross dd mm yy yyyy m f {CURRENCY_CODES}"
).split()
_FIELDS = Vocabulary(
    {
        "id": "id, identifier, no, nr, num, number, ref, reference, ref no, reference number, "
        "id number, id no, memberid, membership number, membership no, policy number, policy no, "
        "policy id, person id, unique id, matricule, personalnummer, mitgliedsnummer",
        "sex": "sex, gender, sexe, sexo, sesso, geschlecht, geslacht, kon, kjonn",
        "birth_date": "dob, d o b, birth, born, birth date, date birth, birthdate, dateofbirth, "
        "birthday, date de naissance, geburtsdatum, geboortedatum, fodelsedatum, "
        "fecha de nacimiento, data di nascita",
        "birth_year": "yob, birthyear, yearofbirth, cohort, annee de naissance, geburtsjahr, "
        "geboortejaar, fodelsear, ano de nacimiento, anno di nascita",
        "pension": "pension, annuity, benefit, pension benefit, annualpension, rente, jahresrente, "
        "pensioen, pension annuelle, pension anual, pensione",
        "retirement_age": "retirement age, ret age, normal retirement age, nra, npa, pension age, "
        "normal pension age, age at retirement, retirementage, rentenalter, pensionsalder, "
        "pensioenleeftijd, age de retraite, edad de jubilacion",
        "share": "share, fraction, proportion, percent, percentage, pct, pension share, "
        "pension fraction, pension proportion, pension percent, pension percentage, pension pct",
    }
)
_PARTICULARS = Vocabulary(
    {
        "status": "status, membership status, pension status, benefit status, scheme status, "
        "status code, memberstatus, statut",
        "death_date": "dod, d o d, death, died, death date, date death, deathdate, dateofdeath, "
        "date died, date deceased, deceased date, date de deces, sterbedatum, todesdatum, "
        "overlijdensdatum, dodsdatum, fecha de fallecimiento, data di morte",
        "group": "group, section, groupe, gruppe, groep, grupp, grupo, gruppo",
        "mortality_multiplier": "mortality multiplier, mortalitymultiplier, mortality factor",
        "escalation": "escalation, escalation rate, rate escalation, pension escalation, "
        "pension increase rate, indexation rate",
    }
)
_HARMLESS = Vocabulary(
    {
        "harmless": "name, names, surname, forename*, firstname, lastname, initials, title, "
        "address, email, e mail, phone, telephone, note, notes, comment*, unnamed, =index"
    }
)


def field_of(heading: Cell) -> str | None:
    """The field of `Member` that a heading names. Any word that could alter its sense, as in
    "monthly pension", leaves it unrecognised."""
    text, plain = text_of(heading)[:200], _plain(heading)
    own, of_spouse = _SPOUSE.subn(" ", plain)
    rest = [word for word in own.split() if word not in _FILLERS]
    field = _FIELDS.exact(" ".join(rest))
    if field == "birth_date" and "year" in own.split() and "date" not in rest:
        field = "birth_year"
    if not of_spouse:
        return "id" if plain == "member" else None if field == "share" else field
    if "%" in text and (field == "pension" or not rest):
        field = "share"
    return f"spouse_{field}" if field in ("share", "sex", "birth_date", "birth_year") else None


def particular_of(heading: Cell) -> str | None:
    """The optional field that a heading names, of those that do not show a table to be a list of
    members. "Spouse's date of death" and "Marital status" name none."""
    return _PARTICULARS.exact(" ".join(w for w in _plain(heading).split() if w not in _FILLERS))


def _plain(heading: Cell) -> str:
    return words(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|[A-Z]{2})", " ", text_of(heading)[:200]))


def is_harmless(heading: Cell) -> bool:
    """Whether a column plainly has no bearing on a valuation."""
    return _HARMLESS.first(heading) is not None
