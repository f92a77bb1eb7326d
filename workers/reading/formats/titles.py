"""The titles that columns may have, in lower case and without accents, spaces or punctuation."""

from app.inputs.tidy import Measure


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


DEATH_DATE = _words(
    "dateofdeath deathdate todesdatum sterbedatum datededeces datedudeces datadidecesso"
)
DAY = _words("day tag jour giorno")
"""A date, or the day of the month, or the day of the week."""
DATE = (*_words("date datum data stichtag"), *DAY, *DEATH_DATE)
OTHER_DATE = _words("dod datedeath datedeces todestag sterbetag eventdate referencedate")
"""Taken as the date only if no column has a usual title."""
# Titles like ereignisjjjjgesn (EREIGNIS_JJJJ_GES_N) are those of the FSO's records of deaths.
DATE_PARTS = (
    _words("year jahr annee anno yy yyyy deathyear yearofdeath todesjahr ereignisjjjjgesn"),
    _words("month monat mois mese mm deathmonth monthofdeath todesmonat ereignismmgesn"),
    (*DAY, *_words("dd dom deathday dayofdeath todestag ereignisttgesn")),
)
WEEK_ENDING = _words("weekending weekendingdate weekenddate weekended")
WEEK_STARTING = _words("weekstarting weekstart weekstartdate weekbeginning weekcommencing")
WEEK = _words(
    "week isoweek yearweek calendarweek isowoche woche kalenderwoche kw semaine settimana"
)
YEAR = _words("year isoyear jahr annee anno")
SEX = _words("sex gender geschlecht sexe sesso")
AGE = _words(
    "age agegroup ageband ageclass alter altersgruppe altersklasse classedage groupedage "
    "tranchedage eta classedieta classedeta fasciadeta fasciadieta"
)
REGISTERED = _words(
    "registered registrationdate registriert meldedatum enregistre datedenregistrement registrato"
)

REGISTERED_IN_RECORDS = _words(
    "dateofregistration dateregistered regdate registrierungsdatum datadiregistrazione reportdate"
)
AGE_AT_DEATH = _words("ageatdeath agedeath ageyears sterbealter ageaudeces paltererfuelltn")
SEX_IN_RECORDS = _words("geschlechtn geschlechtcdgest")
BIRTH_DATE = _words(
    "dateofbirth birthdate datebirth dob born birthday geburtsdatum geburtstag datedenaissance "
    "datenaissance datadinascita datanascita"
)
BIRTH_YEAR = _words("yearofbirth birthyear geburtsjahr jahrgang anneedenaissance annodinascita")
RECORD_ID = _words("id recordid caseid personid deathid laufnummer")

AREA = _words("area areacode gebiet gebietscode zone zona")
NUTS = (_words("nuts nutsid nutscode"), _words("nuts3"), _words("nuts2"), _words("nuts1"))
BFS_NUMBER = _words("bfs bfsnr bfsnummer bfsid noofs gemeindenummer gmdnr gdenr wortaktgemn")
MUNICIPALITY = _words("municipality gemeinde commune comune wohngemeinde")
CANTON = _words("canton kanton cantone kt ktnr kantonsnum gdekt")
CANTON_OF_RESIDENCE = _words("wohnkanton wohnkantonaktn cantonofresidence cantondedomicile")
REGION = _words("region majorregion regionnuts2 grossregion granderegion regione granderegione")
PLACES = (AREA, BFS_NUMBER, MUNICIPALITY, CANTON, CANTON_OF_RESIDENCE, REGION, ("geo",), *NUTS)
"""Of several columns of places, the first in this order is the area."""
COUNTRIES = (
    _words("iso3c iso3 isocode"),
    _words("countrycode iso2c iso2"),
    _words("country pays paese land"),
    _words("countryname"),
)

NAME = _words("name nom nome gemeindename gmdname gdename")
PARENT = _words("parent")
LANGUAGE = _words("language sprache langue lingua")
NEIGHBOUR = _words("neighbour neighbor nachbar voisin vicino")

MEASURES: dict[Measure, tuple[str, ...]] = {
    "deaths": _words(
        "deaths todesfalle todesfaelle sterbefalle sterbefaelle gestorbene verstorbene "
        "anzahltodesfalle deces nombrededeces decessi morti numberofdeaths tote numerodidecessi "
        "death"
    ),
    "covid_deaths": _words(
        "coviddeaths covid19deaths covidtodesfalle covid19todesfalle decescovid decescovid19 "
        "decessicovid decessicovid19"
    ),
    "population": _words(
        "population bevolkerung bevoelkerung einwohner wohnbevolkerung habitants popolazione "
        "abitanti einwohnerzahl standigewohnbevolkerung"
    ),
    "temp_c": _words(
        "tempc temperature temperaturec temperatur temperaturc temperatura temperaturac temp tmean "
        "meantemperature mitteltemperatur tagesmitteltemperatur temperaturemoyenne temperaturamedia"
    ),
    "forecast_c": _words("forecastc forecast prognose prognosec vorhersage prevision previsione"),
    "holiday": _words("holiday feiertag jourferie ferie festivo giornofestivo"),
    "ili": _words("ili ilirate iliincidence iliper100000 iliper100k"),
    "influenza_cases": _words(
        "influenzacases flucases influenzafalle influenzafaelle grippefalle grippefaelle "
        "casdegrippe casidiinfluenza"
    ),
}

LABELS = (
    DATE + OTHER_DATE,
    WEEK + WEEK_ENDING + WEEK_STARTING,
    YEAR,
    SEX + SEX_IN_RECORDS,
    AGE + AGE_AT_DEATH,
    REGISTERED + REGISTERED_IN_RECORDS,
    CANTON + CANTON_OF_RESIDENCE,
    sum(PLACES + COUNTRIES, ()),
    *DATE_PARTS,
)
"""Groups of columns that say which period, place or people a row is about."""
SYNONYMS = (*LABELS, *MEASURES.values())
ALL_TITLES = frozenset(sum((*SYNONYMS, NAME, PARENT, NEIGHBOUR, BIRTH_DATE), ()))
