"""English inflection, in British spelling."""

from functools import cache

# Base, past, past participle.
_IRREGULAR_TABLE = """
    be was been; have had had; do did done; buy bought bought; see saw seen; give gave given;
    go went gone; wear wore worn; read read read; eat ate eaten; write wrote written;
    ring rang rung; find found found; drink drank drunk; show showed shown; drive drove driven;
    sit sat sat; make made made; shut shut shut; sell sold sold; bring brought brought;
    take took taken; sleep slept slept; meet met met; send sent sent; lose lost lost;
    ride rode ridden; speak spoke spoken; get got got; win won won; stand stood stood; feed fed fed;
    put put put; lay laid laid; understand understood understood; know knew known; pay paid paid;
    run ran run; set set set; forget forgot forgotten; hold held held; tell told told;
    sing sang sung; think thought thought; cut cut cut; build built built; lend lent lent;
    draw drew drawn; swim swam swum; hide hid hidden; throw threw thrown; break broke broken;
    catch caught caught; say said said"""
_IRREGULAR = {verb: tuple(parts) for verb, *parts in map(str.split, _IRREGULAR_TABLE.split(";"))}
_DOUBLING_TABLE = "sit shut get win put run set forget cut swim nod cancel travel"
_DOUBLING = frozenset(_DOUBLING_TABLE.split())
_PLURALS = {
    "child": "children",
    "mouse": "mice",
    "sheep": "sheep",
    "knife": "knives",
    "shelf": "shelves",
    "scarf": "scarves",
    "tomato": "tomatoes",
    "potato": "potatoes",
}
MODALS = ("will", "can", "could", "must", "should")


def _with_s(word: str) -> str:
    if word.endswith("y") and word[-2] not in "aeou":
        return word[:-1] + "ies"
    return word + ("es" if word.endswith(("s", "x", "ch", "sh")) else "s")


def _stem(verb: str) -> str:
    return verb + verb[-1] if verb in _DOUBLING else verb.removesuffix("e")


@cache
def _past_forms(verb: str) -> tuple[str, ...]:
    if verb in _IRREGULAR:
        return _IRREGULAR[verb]
    past = verb[:-1] + "ied" if _with_s(verb).endswith("ies") else _stem(verb) + "ed"
    return past, past


@cache
def plural_of(noun: str) -> str:
    """The plural of a noun."""
    if noun.endswith("man"):
        return noun.removesuffix("man") + "men"
    return _PLURALS.get(noun) or _with_s(noun)


@cache
def finite(verb: str, past: bool, first_person: bool, plural: bool) -> str:
    """The simple present or past, in the first or third person."""
    if verb in MODALS:
        return verb
    if verb == "be" and plural:
        return "were" if past else "are"
    if past:
        return _past_forms(verb)[0]
    if verb == "be":
        return "am" if first_person else "is"
    if first_person or plural:
        return verb
    return {"have": "has", "do": "does", "go": "goes"}.get(verb) or _with_s(verb)


def form_after(auxiliary: str, verb: str) -> str:
    """The form of `verb` that `auxiliary` governs."""
    if auxiliary == "have":
        return _past_forms(verb)[1]
    return _stem(verb) + "ing" if auxiliary == "be" else verb


def indefinite_article(following: str) -> str:
    """The article that goes by the first sound of the next word."""
    return "an" if following[0] in "aeiou" and not following.startswith("uni") else "a"
