"""German inflection: verbs, nouns, determiners, adjectives and pronouns."""

from functools import cache

from rerank.experiments.demo.lexicon import WEAK_NOUNS, Noun

# Infinitive, third person present, preterite, past participle.
_STRONG_TABLE = """
    sein ist war gewesen; haben hat hatte gehabt; werden wird wurde geworden;
    wollen will wollte gewollt; müssen muss musste gemusst; können kann konnte gekonnt;
    sollen soll sollte gesollt; wissen weiß wusste gewusst; sehen sieht sah gesehen;
    geben gibt gab gegeben; gehen geht ging gegangen; tragen trägt trug getragen;
    lesen liest las gelesen; essen isst aß gegessen; fressen frisst fraß gefressen;
    schreiben schreibt schrieb geschrieben; rufen ruft rief gerufen; finden findet fand gefunden;
    helfen hilft half geholfen; trinken trinkt trank getrunken; fahren fährt fuhr gefahren;
    sitzen sitzt saß gesessen; bringen bringt brachte gebracht; schlafen schläft schlief geschlafen;
    waschen wäscht wusch gewaschen; treffen trifft traf getroffen; nehmen nimmt nahm genommen;
    verlieren verliert verlor verloren; sprechen spricht sprach gesprochen;
    streichen streicht strich gestrichen; gewinnen gewinnt gewann gewonnen;
    stehen steht stand gestanden; verstehen versteht verstand verstanden; kommen kommt kam gekommen;
    ziehen zieht zog gezogen; kennen kennt kannte gekannt; laufen läuft lief gelaufen;
    backen backt backte gebacken; vergessen vergisst vergaß vergessen; laden lädt lud geladen;
    unterschreiben unterschreibt unterschrieb unterschrieben; bestehen besteht bestand bestanden;
    halten hält hielt gehalten; singen singt sang gesungen; denken denkt dachte gedacht;
    empfehlen empfiehlt empfahl empfohlen; schießen schießt schoss geschossen;
    schneiden schneidet schnitt geschnitten; leihen leiht lieh geliehen; gießen gießt goss gegossen;
    schwimmen schwimmt schwamm geschwommen; werfen wirft warf geworfen; fangen fängt fing gefangen;
    besprechen bespricht besprach besprochen; zerbrechen zerbricht zerbrach zerbrochen"""
_STRONG = {verb: tuple(parts) for verb, *parts in map(str.split, _STRONG_TABLE.split(";"))}
_SAME_IN_FIRST_PERSON = ("wollen", "müssen", "können", "sollen", "wissen")
_UNSTRESSED_PREFIXES = ("be", "er", "ver", "über")

_COLUMNS = ("Masc", "Fem", "Neut", "Plur")


def _paradigm(**rows: str) -> dict[tuple[str, str], str]:
    """Forms by (case, gender or "Plur"), from a row for each case; `-` is no ending."""
    return {
        (case, column): form.strip("-")
        for case, row in rows.items()
        for column, form in zip(_COLUMNS, row.split(), strict=True)
    }


ARTICLES = _paradigm(
    Nom="der die das die", Acc="den die das die", Dat="dem der dem den", Gen="des der des der"
)
THIRD_PERSON = _paradigm(Nom="er sie es sie", Acc="ihn sie es sie", Dat="ihm ihr ihm ihnen")
FIRST_PERSON = {"Nom": ("ich", "wir"), "Acc": ("mich", "uns"), "Dat": ("mir", "uns")}
CONTRACTIONS = {
    ("in", "dem"): "im",
    ("in", "das"): "ins",
    ("an", "dem"): "am",
    ("zu", "dem"): "zum",
    ("zu", "der"): "zur",
}
_STRONG_ENDINGS = _paradigm(Nom="er e es e", Acc="en e es e", Dat="em er em en", Gen="es er es er")
_WEAK_ENDINGS = _paradigm(Nom="e e e en", Acc="en e e en", Dat="en en en en", Gen="en en en en")
_EIN_ENDINGS = _paradigm(Nom="- e - e", Acc="en e - e", Dat="em er em en", Gen="es er es er")
_EIN_WORDS = {
    "a": "ein",
    "no": "kein",
    "my": "mein",
    "our": "unser",
    "his": "sein",
    "her": "ihr",
    "their": "ihr",
}
_DER_WORDS = {"this": "dies", "some": "einig", "many": "viel"}
NUMBERS = {"two": "zwei", "three": "drei", "four": "vier", "five": "fünf"}
_ADJECTIVE_STEMS = {"teuer": "teur", "dunkel": "dunkl", "hoch": "hoh", "müde": "müd"}


@cache
def _principal_parts(verb: str) -> tuple[str, ...]:
    if verb in _STRONG:
        return _STRONG[verb]
    stem = verb.removesuffix("n").removesuffix("e")
    third = stem + ("et" if stem.endswith(("t", "d", "chn")) else "t")
    unstressed = verb.startswith(_UNSTRESSED_PREFIXES) or verb.endswith("ieren")
    return third, third + "e", third if unstressed else "ge" + third


def participle(verb: str) -> str:
    """The past participle."""
    return _principal_parts(verb)[2]


def finite(verb: str, past: bool, first_person: bool, plural: bool) -> str:
    """The present or preterite, in the first or third person."""
    third, preterite, _ = _principal_parts(verb)
    if past:
        return preterite.removesuffix("e") + "en" if plural else preterite
    if plural:
        return "sind" if verb == "sein" else verb
    if not first_person or verb in _SAME_IN_FIRST_PERSON:
        return third
    if verb.endswith("eln"):
        return verb.removesuffix("eln") + "le"
    return "bin" if verb == "sein" else verb.removesuffix("n").removesuffix("e") + "e"


def noun_form(noun: Noun, case: str, plural: bool) -> str:
    """`noun` in this case and number."""
    if plural:
        return noun.plural + ("n" if case == "Dat" and noun.plural[-1] not in "ns" else "")
    if noun.german in WEAK_NOUNS and case != "Nom":
        return noun.plural
    if case == "Gen" and noun.gender != "Fem":
        return noun.german + ("es" if noun.german.endswith(("nn", "nd", "t", "hn")) else "s")
    return noun.german


def determiner_form(sense: str, case: str, column: str) -> tuple[str, str]:
    """The form and lemma of a determiner; `column` is a gender or "Plur"."""
    if sense == "the":
        return ARTICLES[case, column], "der"
    if sense in _EIN_WORDS:
        return _EIN_WORDS[sense] + _EIN_ENDINGS[case, column], _EIN_WORDS[sense]
    stem = _DER_WORDS[sense]
    return stem + _STRONG_ENDINGS[case, column], "dieser" if sense == "this" else stem


def adjective_form(adjective: str, sense: str, case: str, column: str) -> str:
    """An adjective after the determiner `sense`: strong unless that has shown the case."""
    shown = sense in ("the", "this") or (sense in _EIN_WORDS and _EIN_ENDINGS[case, column])
    endings = _WEAK_ENDINGS if shown else _STRONG_ENDINGS
    return _ADJECTIVE_STEMS.get(adjective, adjective) + endings[case, column]
