"""The words that mortality tables use, in the commoner European languages."""

import re
from collections.abc import Iterable
from typing import Literal

from cohortlife.data.surface import Layout, Sex
from cohortlife.files.grid import Cell
from cohortlife.files.headers import KnownWords, Vocabulary, folded, words

Role = Literal["cohort", "age", "year", "sex"]
Quantity = Literal["deaths", "exposures", "rates", "probabilities", "other"]

_COHORT = (
    "cohort*, birth year*, birthyear, year of birth, years of birth, yob, annee de naissance, "
    "geburtsjahr*, kohort*, coorte, ano de nacimiento, anno di nascita, geboortejaar, fodelsear, "
    "fodselsar, syntymavuosi, rok urodzenia"
)
ROLES: Vocabulary[Role] = Vocabulary(
    {
        "cohort": f"{_COHORT}, generation, =born",
        "age": "age, ages, agegroup, agegrp*, ageclass, alter, alters*, alder*, edad*, eta, "
        "idade*, leeftijd*, ika, wiek, vek, aldur, eletkor, vanus*, возраст, 年齢*, 연령*, =x",
        "year": "year, years, yr, time, period, periode*, periodo, date, annee*, jahr, jahre, "
        "zeit, stichtag, ar, aar, tid, ano, anno, jaar, vuosi, rok, aasta, год, 時間軸*, 시점, "
        "calendaryear, =t, =an",
        "sex": "sex, sexe, sexo, sesso, gender, geschlecht, geslacht, kon, koen, kjonn, "
        "sukupuoli, plec, pohlavi, kyn, sugu, пол, 性別, 男女別*, 성별",
    }
)

_TOTAL = (
    "total*, all, sum, summe, summa, overall, insgesamt, zusammen, gesamt, ensemble, totaal, "
    "samtliga, i alt, ialt, yhteensa, ogolem, razem, celkem, alls, todos, todas, tous, alle, "
    "kokku, osszesen, всего, 総数, 合計, 男女計, =계, 합계"
)
_UNKNOWN = (
    "unk, unknown, not stated, not specified, unspecified, not reported, ns, inconnu*, "
    "non declare, unbekannt*, ohne angabe, onbekend, okand, ukjent, uoplyst, desconocid*, "
    "no consta, ignorad*, non indicat*, tuntematon, nieznany, teadmata, 不詳, "
    "年齢不詳, 미상, 연령미상"
)
MARGINS = Vocabulary({"unknown": _UNKNOWN, "total": f"{_TOTAL}, =tot"})

SEXES: Vocabulary[Sex] = Vocabulary(
    {
        "total": "both sexes, both, all sexes, sex total, sexes combined, beide geschlechter, "
        "ambos sexos, deux sexes, bada konen, begge kjonn, =persons, =all persons, =people",
        "female": "female*, women, woman, girls, femme*, feminin*, weiblich*, frauen, vrouw*, "
        "kvinn*, kvinde*, mujer*, femmin*, donne, mulher*, naiset, kobiety, zeny, konur, "
        "frau, naised, женщины, =女, 女性, 여자",
        "male": "male, males, men, man, boys, homme*, masculin*, mannlich*, maennlich*, manner, "
        "maenner, mannen, menn, maend, hombre*, varones, maschi*, uomini, homens, miehet, "
        "mezczyzni, muzi, karlar, mann, mehed, мужчины, =男, 男性, 남자",
    }
)
_SEX_LETTERS: dict[str, Sex] = {
    **dict.fromkeys(("f", "w", "v", "k"), "female"),
    **dict.fromkeys(("m", "h"), "male"),
    **dict.fromkeys(("t", "b", "hm", "mf"), "total"),
}

QUANTITIES: Vocabulary[Quantity] = Vocabulary(
    {
        "other": "life expectancy, expectation of life, births, age adjusted, standardi*",
        "probabilities": "probabilit*, qx, q x, nqx, =q, sterbewahrscheinlichkeit*, quotient*, "
        "dodsrisk*, sterftekans*",
        "rates": "death rate*, deaths per, rate, rates, mx, m x, nmx, cmx, taux, tasa*, tass*, "
        "sterberate*, sterbeziffer*, dodstal",
        "deaths": "death, deaths, dead, died, dth*, dx, ndx, =d, deces, decede*, gestorben*, "
        "sterbefall*, sterbefaell*, todesfall*, tote, doda, dode, defuncion*, muertes, "
        "fallecid*, decessi, morti, obitos, overleden*, sterfte, kuolleet, zgony, zemreli, danir, "
        "surnud, 死亡数, 사망자*",
        "exposures": "expos*, expo, cexposures, population*, pop, pops, popn, person years, "
        "personyears, pyears, at risk, etr, =ex, =exp, =e, =nx, =py, bevolkerung*, "
        "bevoelkerung*, einwohner*, bevolking*, befolkning*, folkmangd*, medelfolkmangd*, "
        "folketal*, folkemengde, poblacion*, popolazione, populacao, vaesto, ludnosc, "
        "keskivakiluku, mannfjoldi, rahvaarv, 人口, 総人口",
    }
)
COLUMNS = Vocabulary(
    {
        "aside": "flag*, status, symbol*, code, note*, footnote*, percent*, pct, share, lower, "
        "upper, error, ci, se, decimals, id, coordinate, vector, openinterval, log, expected",
        "dimension": "geo, region*, country, countries, area, state, county, province, "
        "municipality, district, territor*, location, popname, cause*, icd, race, ethnic*, "
        "marital, education*, occupation*, citizen*, month, week, quarter, pays, departement, "
        "bundesland, land",
        "value": "value*, count, counts, number, =n, =freq, valeur, nombre, wert, anzahl, antal*, "
        "valor, valore, aantal",
    }
)
LIFE_TABLE_COLUMNS = frozenset({"lx", "tx", "ax"})

_LAYOUTS: Vocabulary[Layout] = Vocabulary(
    {"cohort": _COHORT, "period": "period 1 x, period 5 x, calendar year*, period and, and period"}
)
_AND = r"(?:and|und|u|et|y|e|en|och|og|ja|i|a|и)"
_START = "start|begin|beginning|beginn|anfang|debut|inizio|inicio|principio|comienzo|borjan"
_START += "|begyndelse|begynnelse|begynnelsen|ingang|inngangen|alussa|algul|alguses|poczatek"
_END = "end|ende|fin|fine|fim|eind|einde|slut|slutet|slutten|utgang|utgangen|udgang|lopussa|koniec"
_YEAR = "year|jahres|annee|anno|ano|jaar|aret|arets|vuoden|aasta|roku|periode"
_JANUARY_NAMES = "jan|enero|gennaio|tammikuu|jaanuar|stycz|ledna|i [0-9]{4}"
_DECEMBER_NAMES = "de[cszkt]|dic|joulukuu|grud|prosin|xii"


def _edge_of_year(edge: str) -> str:
    """As in "Jahresende" and "year end", or with small words between, as in "fin de l'année"."""
    return rf"\b(?:{_YEAR}) ?(?:{edge})\b|\b(?:{edge}) (?:[a-z]{{1,4}} ){{0,2}}(?:{_YEAR})\b"


_JANUARY = re.compile(
    rf"\b(?:0?1|first|primo|premier) ?(?:st |er |de |o )?(?:of |de )?(?:{_JANUARY_NAMES})"
    r"|\bjan(?:uary)? 0?1\b|\bpjan|\bpopulation size (?:1 year|abridged|5 year)"
    rf"|\b0?1 0?1 \d{{4}}\b|\b\d{{4}} 01 01\b|\b1 月 1 日|{_edge_of_year(_START)}"
)
_DECEMBER = re.compile(
    rf"\b31 ?(?:st |de )?(?:of )?(?:{_DECEMBER_NAMES})|\bdec(?:ember)? 31\b|\b31 12\b"
    rf"|\b\d{{4}} 12 31\b|{_edge_of_year(_END)}"
)
_AGE_AT_YEAR_END = re.compile(
    rf"\b(?:age|alter|alder|leeftijd|edad|eta|ika) (?:[a-z]{{1,4}} ){{0,2}}(?:{_DECEMBER.pattern})"
    r"|\bage (?:atteint|reached)|\berreichte[sm] alter"
)
_DAY_SPELLING = KnownWords(f"{_START}|{_END}|{_YEAR}|decembre".split("|"))
_PER = re.compile(r"\b(?:per|pour|pro|je|por|pr) (1(?:0| 0)+\b|thousand|mille|cent\b|million)")
_PER_WORDS = {"thousand": 1e3, "mille": 1e3, "cent": 1e2, "million": 1e6}
_THOUSANDS = re.compile(
    r"\b(?:thousands?|ths|milliers?|tausend|tsd|tusen\w*|tusind\w*|migliaia|miles|milhares"
    r"|duizend\w*|000 ?s)\b|(?:\b(?:in|en|x)|\() ?1[ ,.']?000(?![ ,.']?\d)|(?<!\d)['\u2019(]000\b"
)


def sex_in(text: Cell) -> Sex | None:
    """The one sex that a title or heading speaks of. "Men and women" are the total."""
    found = SEXES.mentioned(text)
    if {"female", "male"} <= set(found):
        return "total" if _joins_the_sexes(text) else None
    return found[0] if len(found) == 1 else None


def _joins_the_sexes(text: Cell) -> bool:
    """A longer title may name the work that the table is from, so few other words are allowed."""
    plain = words(re.sub("[&+]", " and ", folded(SEXES.spelling.restored(text))))
    said = ["SEX" if SEXES.exact(word) else word for word in plain.split() if word.isalpha()]
    is_short = len(said) <= 6 and said.count("SEX") == 2
    return is_short and bool(re.search(rf"SEX {_AND} SEX", " ".join(said)))


def sex_labels(labels: Iterable[Cell]) -> dict[Cell, Sex]:
    """The sex of each label that has one. Initials are read as a set, since H and M are hombres
    and mujeres."""
    plain = {label: words(label) for label in labels}
    letters = dict(_SEX_LETTERS)
    if {"h", "m"} <= set(plain.values()):
        letters["m"] = "female"
    sexes: dict[Cell, Sex] = {}
    for label, text in plain.items():
        initials = [letters[word] for word in text.split() if word in letters]
        named = text in letters or (
            len(text.split()) == 2 and quantity_in(label) and "x" not in text.split()
        )
        if sex := sex_in(label) or (initials[0] if initials and named else None):
            sexes[label] = sex
        elif MARGINS.first(label) == "total":
            sexes[label] = "total"
    return sexes


def quantity_in(text: Cell) -> Quantity | None:
    """The one quantity that a title or heading speaks of."""
    found = QUANTITIES.mentioned(text)
    if found and found[0] in ("probabilities", "rates") and " and " not in words(text):
        return found[0]  # as in "probability of death" and "rate per 1,000 population"
    if "deaths" in found and rate_base(text):
        return "rates"
    return found[0] if len(found) == 1 else None


def layout_in(text: Cell) -> Layout | None:
    found = _LAYOUTS.mentioned(text)
    return found[0] if len(found) == 1 else None


def census_day(text: Cell) -> Literal["1 January", "31 December"] | None:
    """The end of the year at which a text says that a population was counted."""
    plain = words(_DAY_SPELLING.restored(text))
    if _JANUARY.search(plain):
        return "1 January"
    return "31 December" if _DECEMBER.search(plain) else None


def is_age_at_year_end(text: Cell) -> bool:
    """Whether a text says that ages are those reached in the year, not those at death."""
    plain = words(_DAY_SPELLING.restored(text))
    return bool(_AGE_AT_YEAR_END.search(plain))


def rate_base(text: Cell) -> float | None:
    """The 1,000 of "per 1,000"."""
    if "‰" in folded(text):
        return 1e3
    if not (match := _PER.search(words(text))):
        return None
    return _PER_WORDS.get(match[1]) or float(match[1].replace(" ", "")[:12])


def count_unit(text: Cell) -> float | None:
    """The 1,000 of "in thousands"."""
    if rate_base(text):
        return None
    if _THOUSANDS.search(folded(text)):
        return 1e3
    return 1e6 if re.search(r"\bmillions\b", words(text)) else None
