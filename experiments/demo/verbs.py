"""The verbs and adverbials of the demo corpus, as tables that `lexicon` reads.

A line of `VERBS` is one sense, `German: English, synonyms`, and then fields after semicolons. The
commonest comes first, and a line indented further continues the one above. `an|rufen` is separable,
`pick+up` has a particle and `look for` a preposition.

    by NOUNS              the subject, if not PERSON
    acc NOUNS, dat NOUNS  the object, by its German case
    give NOUNS            the recipient; `tell` instead where English allows no dative shift
    prep P CASE E NOUNS   a prepositional object: German preposition, case, English preposition
    at NOUNS              where it may happen
    how ADVERBS           in what manner
    feeling ADJECTIVE     a state of the subject that is a reason to do it
    because ADJECTIVE     a state of the object that is a reason to do it
    is FLAGS              motion: perfect with "sein"; state: no progressive, modal or time;
                          lasting: a state that may hold now, where others are told in the past;
                          once: not a habit; prior: may describe its object in a relative clause;
                          new: the object is indefinite; known: the object is definite
"""

VERBS = """
    kaufen: buy, purchase; acc GOODS PRODUCE BAKED TOOL book ticket; at city; is prior once
    sehen: see; acc PERSON ANIMAL; at OUTDOORS; is state prior
    geben: give, hand; acc ITEM TOOL PAPER CROCKERY money book; give PERSON
    gehen: go, walk; prep zu dat to STOP WORKPLACE SIGHT SHORE; how langsam allein; is motion
    tragen: wear; acc CLOTHES JEWEL; because beautiful
    tragen: carry; acc BAG chair bench ladder; prep in acc into ROOM house; how vorsichtig allein
    lesen: read; acc TEXT PAPER newspaper; at ROOM TRANSIT library; how laut sorgfältig;
        because interesting
    essen: eat; acc FOOD; at EATERY kitchen garden; how langsam schnell; feeling hungry
    besuchen: visit; acc SIGHT TOWN KIN PARENT; is prior
    suchen: look for, search for; acc PORTABLE PET map; at ROOM garden
    schreiben: write; acc TEXT PAPER; at office library desk; how schnell; is prior once
    reparieren: repair, fix; by GROWNUP; acc PART DEVICE VEHICLE clock; how schnell allein;
        because broken; is once
    an|rufen: call, phone, ring; acc GROWNUP
    finden: find; acc PORTABLE money; at ROOM GREEN; is state prior
    warten: wait; prep auf acc for PERSON TRANSIT; at STOP; how geduldig
    helfen: help, assist; dat PERSON; at kitchen garden office
    auf|machen: open; acc OPENING BAG letter bottle; how vorsichtig langsam leise
    trinken: drink; acc DRINK; at EATERY kitchen garden; how langsam; feeling thirsty
    zeigen: show; acc PICTURE HOME JEWEL castle; give PERSON; how stolz
    fahren: drive; by GROWNUP; acc CAR; prep in acc into garage city village; how langsam
    sitzen: sit; by PERSON PET; at bench sofa table garden kitchen; feeling tired
    arbeiten: work; by GROWNUP; at WORKPLACE EATERY SHOP office garden
    kochen: cook, make; by GROWNUP; acc MEAL; at kitchen; feeling hungry; is prior
    zu|machen: close, shut; acc OPENING suitcase box; how leise schnell
    verkaufen: sell; by GROWNUP; acc GOODS HOME LIVESTOCK; because old; is once
    ab|holen: pick+up, collect; by GROWNUP; acc CHILD KIN parcel prescription; at station airport
    bringen: bring, take; acc DRINK BAKED BAG blanket newspaper; give PERSON
    machen: take; acc photo; at OUTDOORS SIGHT; is new
    schlafen: sleep; by PERSON PET; at sofa garden cellar hut; how ruhig; feeling tired
    waschen: wash; acc CLOTHES CAR PRODUCE blanket towel; how sorgfältig; because dirty
    ab|lehnen: reject, turn+down; by AUTHORITY WORKER; acc proposal offer plan application; is once
    treffen: meet; acc PERSON; at EATERY STOP SIGHT park; is prior
    erklären: explain; by GROWNUP; acc PROBLEM IDEA; tell PERSON; how geduldig; because difficult
    wohnen: live; at HOME TOWN island; is state lasting
    schicken: send; acc PAPER PICTURE parcel; give GROWNUP
    verlieren: lose; acc ITEM JEWEL cap scarf; at GREEN TRANSIT; is state known
    an|nehmen: accept; by AUTHORITY WORKER; acc proposal offer application; because good; is once
    fahren: ride; acc BIKE; prep in acc into garage garden; how langsam vorsichtig
    brauchen: need, require; acc TOOL DEVICE ITEM prescription; is state lasting new
    sprechen: talk, speak; prep mit dat to PERSON; at ROOM EATERY; how leise laut
    streichen: paint; by GROWNUP; acc SURFACE OPENING bench kitchen; how sorgfältig allein; is once
    holen: fetch, get; acc TOOL ITEM bottle chair; prep aus dat from ROOM; how schnell
    gewinnen: win; acc prize game; is once
    ein|schalten: switch+on, turn+on; acc DEVICE
    aus|schalten: switch+off, turn+off; acc DEVICE engine
    stehen: stand; at queue garden hallway counter; how geduldig ruhig
    bestellen: order; by GROWNUP; acc MEAL DRINK pizza; at EATERY; is prior
    machen: make; acc mistake proposal; is state new
    füttern: feed; acc PET LIVESTOCK; because hungry
    legen: put, lay, place; acc ITEM PAPER CLOTHES book; prep auf acc on table bench bed desk;
        how vorsichtig
    verstehen: understand; acc PROBLEM IDEA; because easy; is state lasting known
    an|kommen: arrive; by PERSON TRANSIT; at station; how pünktlich; is motion
    an|ziehen: put+on; acc jacket coat shirt sweater suit uniform; how schnell
    aus|ziehen: take+off, remove; acc jacket coat shirt sweater; because dirty; is known
    schenken: give; acc JEWEL CLOTHES book picture flower; give PERSON; is new
    kennen: know; acc GROWNUP SONG TOWN story; is state lasting known
    bezahlen: pay; by GROWNUP; acc bill rent; how pünktlich
    laufen: run; by PERSON PET horse fox; prep durch acc through GREEN TOWN; how schnell; is motion
    spielen: play; by CHILD; prep mit dat with PET ball; at GREEN beach
    putzen: clean; acc ROOM BIKE window flat; how sorgfältig gründlich; because dirty
    ein|stellen: hire, employ; by company factory hotel; acc driver cook engineer mechanic gardener;
        because experienced; is once
    ein|stellen: set, adjust; acc clock camera radio; how sorgfältig
    backen: bake; acc BAKED; at kitchen; is prior
    vergessen: forget; acc ITEM rule; is state known
    lösen: solve; acc problem task puzzle; how schnell allein; is once
    unterschreiben: sign; by GROWNUP; acc PAPER; at office
    danken: thank; dat PERSON; how herzlich
    bestehen: pass; by CHILD student KIN; acc EXAM; is once known
    ein|laden: invite; acc ADULT KIN; prep zu dat to party concert
    halten: give, deliver; by GROWNUP; acc speech; at school theatre; is new
    halten: hold; acc CROCKERY ladder umbrella; how vorsichtig
    erzählen: tell; acc story; give CHILD KIN
    aus|wechseln: replace, change; by GROWNUP; acc PART; because broken; is once
    singen: sing; acc SONG; at church garden kitchen; how laut leise
    denken: think; prep an acc about KIN PARENT EVENT EXAM
    fressen: eat; by LIVESTOCK rabbit; acc apple carrot pear bread; at meadow; feeling hungry
    prüfen: examine, review, check; by AUTHORITY WORKER; acc application contract bill plan;
        how gründlich sorgfältig
    empfehlen: recommend; by GROWNUP; acc TEXT EATERY dish film; tell GROWNUP; because good
    ab|sagen: cancel, call+off; by GROWNUP company; acc EVENT; feeling sick; is once known
    vor|bereiten: prepare; by GROWNUP; acc EVENT EXAM speech; how sorgfältig; is once
    schießen: score; by CHILD KIN; acc goal; is new
    schneiden: cut, slice; acc PRODUCE bread cake meat; at kitchen; how vorsichtig
    auf|räumen: tidy+up, tidy; acc ROOM flat desk; how schnell gründlich
    erhöhen: raise, increase; by company government hotel; acc price rent
    folgen: follow; by PERSON dog; dat PERSON; how heimlich langsam; is motion
    mieten: rent; by GROWNUP; acc HOME VEHICLE; because cheap; is prior
    bauen: build, construct; by company government architect; acc house school hotel factory;
        is once new
    leihen: lend; acc TOOL VEHICLE book umbrella; give PERSON
    verpassen: miss; acc TRANSIT concert meeting; is state known
    zeichnen: draw; acc map ANIMAL tree castle; how sorgfältig; is new
    schwimmen: swim; prep durch acc across lake river; how schnell; is motion once
    aus|probieren: try+out, try, test; acc recipe camera bicycle; because new; is once
    pflanzen: plant; acc PLANT; at garden park; is prior once
    beobachten: watch, observe; acc WILD; at OUTDOORS; how heimlich geduldig
    mit|bringen: bring+along, bring; acc BAKED TOOL camera; is prior
    lernen: learn, study; acc language poem rule; at school; how schnell
    beantworten: answer; acc question letter message; how geduldig schnell; because important
    stellen: put, place; acc CROCKERY lamp; prep auf acc on table shelf; how vorsichtig
    stellen: ask; acc question; is new
    übersetzen: translate; by GROWNUP; acc TEXT contract letter; how sorgfältig; is prior once
    gießen: water; acc PLANT; at garden
    aus|stellen: issue, write; by doctor; acc prescription; is new
    verstecken: hide, conceal; acc JEWEL key money letter; at ROOM; because valuable
    auf|nehmen: record; by singer artist student; acc SONG; is prior once
    weg|werfen: throw+away, discard; acc CLOTHES CROCKERY DEVICE; because old; is once known
    ein|schlafen: doze+off, nod+off; at sofa TRANSIT desk; feeling tired; is motion
    besprechen: discuss; by AUTHORITY; acc IDEA problem report; because important
    zerbrechen: break, smash; acc CROCKERY; at kitchen; is state
    reisen: travel; prep durch acc through TOWN; how allein; is motion
    fangen: catch; by cat fox owl; acc mouse frog; at garden forest; feeling hungry
    schälen: peel; acc PRODUCE; at kitchen; how sorgfältig
    aus|packen: unpack; acc BAG; at ROOM; how vorsichtig
    vertrauen: trust; dat GROWNUP; is state lasting
    tanzen: dance; prep mit dat with PERSON; at garden kitchen
    vermissen: miss; acc KIN PARENT PET; is state lasting known
"""

# Verbs that take a clause: with "ob" after "fragen", and otherwise with "dass".
REPORTS = """sagen: say; glauben: believe, think; wissen: know; fragen: ask; hoffen: hope;
    behaupten: claim, maintain; vermuten: suspect, suppose"""

MANNERS = """schnell: quickly, rapidly; langsam: slowly; allein: alone; vorsichtig: carefully,
    cautiously; sorgfältig: carefully; laut: loudly; leise: quietly, softly; geduldig: patiently;
    stolz: proudly; ruhig: quietly, calmly; pünktlich: punctually, promptly; gründlich: thoroughly;
    herzlich: warmly, sincerely; heimlich: secretly"""

TIMES = {
    "past": """gestern: yesterday; letzte woche: last week; am montag: on monday; heute: today;
        am morgen: in the morning; am abend: in the evening; vor einer woche: a week ago;
        neulich: recently; am freitag: on friday; vor einem monat: a month ago;
        am dienstag: on tuesday""",
    "present": "heute: today; jetzt: now; im moment: at the moment, at present",
    "habit": """oft: often, frequently; jeden tag: every day, each day; manchmal: sometimes,
        occasionally; jeden morgen: every morning, each morning; immer: always; selten: rarely,
        seldom; jede woche: every week, each week; meistens: usually, mostly""",
    "future": """morgen: tomorrow; nächste woche: next week; bald: soon; am sonntag: on sunday;
        später: later; am wochenende: at the weekend, on the weekend; am samstag: on saturday;
        am donnerstag: on thursday; am mittwoch: on wednesday""",
}

# The words of `TIMES` that depend on a noun: lemma, part of speech, relation.
TIME_MODIFIERS = {
    "am": ("an", "ADP", "case"),
    "im": ("in", "ADP", "case"),
    "letzte": ("letzt", "ADJ", "amod"),
    "nächste": ("nächst", "ADJ", "amod"),
    "ago": ("ago", "ADV", "advmod"),
    **dict.fromkeys(("einer", "einem"), ("ein", "DET", "det")),
    **dict.fromkeys(("jeden", "jede"), ("jeder", "DET", "det")),
    **{word: (word, "ADP", "case") for word in ("vor", "on", "in", "at")},
    **{word: (word, "ADJ", "amod") for word in ("last", "next")},
    **{word: (word, "DET", "det") for word in ("a", "the", "every", "each")},
}
