"""The nouns and adjectives of the demo corpus, as tables that `lexicon` reads.

A noun is `article singular plural: English, synonyms`. The plural is a whole word or `-suffix`, and
a mass noun has none. Within a class, the commonest comes first. A German word that is listed twice
is ambiguous, and the verb or adjective that selects its class tells the senses apart.

Other tables select nouns by the name of a class or group, or singly by their first English word.
"""

NOUNS = {
    "ADULT": """der mann männer: man; die frau -en: woman, lady; der nachbar -n: neighbour;
        der student -en: student; der gast gäste: guest, visitor; die nachbarin -nen: neighbour;
        der tourist -en: tourist; die studentin -nen: student; der kunde -n: customer, client;
        der rentner -: pensioner, retiree; die touristin -nen: tourist; der mieter -: tenant""",
    "WORKER": """der lehrer -: teacher; die ärztin -nen: doctor, physician; der leiter -: manager,
        director; die lehrerin -nen: teacher; der arzt ärzte: doctor, physician; der koch köche:
        cook, chef; der fahrer -: driver; der polizist -en: policeman, police officer;
        die anwältin -nen: lawyer, attorney; der bauer -n: farmer; der kellner -: waiter;
        der bäcker -: baker; die künstlerin -nen: artist; der gärtner -: gardener;
        der ingenieur -e: engineer; die sängerin -nen: singer; der journalist -en: journalist,
        reporter; die verkäuferin -nen: saleswoman, shop assistant; der mechaniker -: mechanic;
        die forscherin -nen: researcher, scientist; der pilot -en: pilot; der richter -: judge;
        die architektin -nen: architect; der schauspieler -: actor; der tischler -: carpenter,
        joiner; die autorin -nen: author, writer; der metzger -: butcher""",
    "CHILD": """das kind -er: child, kid; der junge -n: boy; das mädchen -: girl;
        der schüler -: pupil, schoolboy; die schülerin -nen: pupil, schoolgirl""",
    "PARENT": """die mutter mütter: mother, mum; der vater väter: father, dad; die großmutter
        großmütter: grandmother, grandma; der großvater großväter: grandfather, grandpa;
        der chef -s: boss""",
    "KIN": """der freund -e: friend; die schwester -n: sister; der bruder brüder: brother;
        die tochter töchter: daughter; der sohn söhne: son; die kollegin -nen: colleague, coworker;
        die tante -n: aunt; der onkel -: uncle; der kollege -n: colleague, coworker;
        die nichte -n: niece; der neffe -n: nephew; der enkel -: grandson""",
    "PET": """der hund -e: dog; die katze -n: cat; das kaninchen -: rabbit; der hamster -: hamster;
        der welpe -n: puppy""",
    "LIVESTOCK": """das pferd -e: horse; die kuh kühe: cow; der hahn hähne: rooster, cockerel;
        das schaf -e: sheep; die ziege -n: goat; das schwein -e: pig; der esel -: donkey""",
    "WILD": """der vogel vögel: bird; die maus mäuse: mouse; die schlange -n: snake; der fuchs
        füchse: fox; der frosch frösche: frog; der igel -: hedgehog; die eule -n: owl""",
    "MEAL": """die suppe -n: soup; das gericht -e: dish, meal; der eintopf eintöpfe: stew;
        der reis: rice; das fleisch: meat; die soße -n: sauce""",
    "BAKED": """der kuchen -: cake; das brot: bread; die pizza -s: pizza; das brötchen -: roll, bun;
        der keks -e: biscuit, cookie; die brezel -n: pretzel""",
    "PRODUCE": """der apfel äpfel: apple; die birne -n: pear; die tomate -n: tomato; die kartoffel
        -n: potato; die zwiebel -n: onion; die karotte -n: carrot; die gurke -n: cucumber;
        der pfirsich -e: peach; die orange -n: orange""",
    "DRINK": """der kaffee: coffee; der tee: tea; das wasser: water; die milch: milk;
        der saft: juice; die limonade: lemonade; der kakao: cocoa""",
    "CLOTHES": """die jacke -n: jacket; der mantel mäntel: coat, overcoat; das hemd -en: shirt;
        der pullover -: sweater, jumper; der schal -s: scarf; die mütze -n: cap; der anzug anzüge:
        suit; die weste -n: waistcoat, vest; die uniform -en: uniform""",
    "JEWEL": """die uhr -en: watch, wristwatch; der ring -e: ring; die kette -n: necklace;
        das armband armbänder: bracelet""",
    "BAG": """die tasche -n: bag; der koffer -: suitcase, case; das paket -e: parcel, package;
        die kiste -n: box, crate; der rucksack rucksäcke: backpack, rucksack; der korb körbe:
        basket""",
    "ITEM": """der schlüssel -: key; die karte -n: ticket; der ball bälle: ball; die decke -n:
        blanket; der schirm -e: umbrella; der stift -e: pen; der geldbeutel -: wallet, purse;
        das handtuch handtücher: towel; das kissen -: pillow, cushion""",
    "TOOL": """das messer -: knife; die leiter -n: ladder; der hammer hämmer: hammer; die säge -n:
        saw; die schaufel -n: shovel, spade; der besen -: broom; die axt äxte: axe""",
    "CROCKERY": """der teller -: plate; die tasse -n: cup; das glas gläser: glass; die schüssel -n:
        bowl; die vase -n: vase; die flasche -n: bottle""",
    "FURNITURE": """der tisch -e: table; die bank bänke: bench; der stuhl stühle: chair;
        der schrank schränke: cupboard, cabinet; das sofa -s: sofa, couch; das bett -en: bed;
        das regal -e: shelf; der sessel -: armchair; der schreibtisch -e: desk""",
    "DEVICE": """der computer -: computer; das handy -s: phone, mobile phone; die lampe -n: lamp;
        das radio -s: radio; der fernseher -: television, tv; die kamera -s: camera;
        der drucker -: printer; die waschmaschine -n: washing machine""",
    "PART": """das schloss schlösser: lock; die birne -n: bulb, light bulb; der hahn hähne: tap,
        faucet; die kette -n: chain; der motor -en: engine, motor; der schalter -: switch""",
    "OPENING": "die tür -en: door; das fenster -: window; das tor -e: gate",
    "SURFACE": "die decke -n: ceiling; die wand wände: wall; der zaun zäune: fence",
    "CAR": "das auto -s: car; der lastwagen -: lorry, truck; der traktor -en: tractor",
    "BIKE": "das fahrrad fahrräder: bicycle, bike; das motorrad motorräder: motorcycle, motorbike",
    "TRANSIT": """der zug züge: train; der bus -se: bus; die straßenbahn -en: tram;
        die fähre -n: ferry""",
    "TEXT": """das buch bücher: book; der artikel -: article; die geschichte -n: story, tale;
        der roman -e: novel; das gedicht -e: poem; der aufsatz aufsätze: essay""",
    "PAPER": """der brief -e: letter; der bericht -e: report; die karte -n: card, postcard;
        der vertrag verträge: contract, agreement; die nachricht -en: message; die einladung -en:
        invitation; der antrag anträge: application""",
    "PICTURE": """das bild -er: picture; das foto -s: photo, photograph; die karte -n: map;
        die zeichnung -en: drawing; die skizze -n: sketch""",
    "PROBLEM": """das problem -e: problem; die aufgabe -n: task, exercise; die frage -n: question;
        die regel -n: rule; das rätsel -: puzzle, riddle""",
    "IDEA": """der plan pläne: plan; der vorschlag vorschläge: proposal, suggestion;
        das angebot -e: offer; die idee -n: idea; die entscheidung -en: decision""",
    "EVENT": """das konzert -e: concert; die feier -n: party, celebration; die sitzung -en: meeting;
        die reise -n: trip, journey; der ausflug ausflüge: excursion, outing""",
    "EXAM": "die prüfung -en: exam, examination; der test -s: test",
    "SONG": "das lied -er: song; die melodie -n: melody, tune",
    "PLANT": """die blume -n: flower; der baum bäume: tree; die rose -n: rose; der strauch
        sträucher: bush, shrub""",
    "ROOM": """die küche -n: kitchen; das wohnzimmer -: living room, lounge; das büro -s: office;
        der keller -: cellar, basement; die garage -n: garage; der flur -e: hallway, corridor""",
    "HOME": """das haus häuser: house; die wohnung -en: flat, apartment; die hütte -n: hut,
        cabin""",
    "GREEN": "der garten gärten: garden; der park -s: park; der wald wälder: forest",
    "FIELD": "die wiese -n: meadow; das feld -er: field; die insel -n: island",
    "SHORE": "der see -n: lake; der fluss flüsse: river; der strand strände: beach",
    "TOWN": "die stadt städte: city, town; das dorf dörfer: village",
    "SHOP": """der laden läden: shop, store; der supermarkt supermärkte: supermarket;
        das kaufhaus kaufhäuser: department store""",
    "EATERY": """das restaurant -s: restaurant; das hotel -s: hotel; die kantine -n: canteen,
        cafeteria""",
    "SIGHT": """das schloss schlösser: castle, palace; das museum museen: museum; die kirche -n:
        church; das theater -: theatre; das kloster klöster: monastery, abbey""",
    "WORKPLACE": """die bank -en: bank; die schule -n: school; das krankenhaus krankenhäuser:
        hospital; die bibliothek -en: library; die fabrik -en: factory, plant""",
    "STOP": """der bahnhof bahnhöfe: station, railway station; der flughafen flughäfen: airport;
        der schalter -: counter; die haltestelle -n: bus stop; der hafen häfen: harbour, port""",
    "AUTHORITY": """das gericht -e: court; die firma firmen: company, firm; die regierung -en:
        government; der ausschuss ausschüsse: committee; die behörde -n: authority, agency""",
    # Each of these goes with only a verb or two, which select it singly.
    "OTHER": """der preis -e: prize, award; der preis -e: price; das tor -e: goal; die schlange -n:
        queue, line; das rezept -e: recipe; das rezept -e: prescription; die uhr -en: clock;
        die rechnung -en: bill, invoice; die miete -n: rent; das spiel -e: game, match;
        der film -e: film, movie; die zeitung -en: newspaper, paper; die rede -n: speech;
        der fehler -: mistake, error; die sprache -n: language; das geld: money""",
}

GROUPS = {
    "GROWNUP": "ADULT WORKER PARENT KIN",
    "PERSON": "GROWNUP CHILD",
    "ANIMAL": "PET LIVESTOCK WILD",
    "FOOD": "MEAL BAKED PRODUCE",
    "VEHICLE": "CAR BIKE",
    "PORTABLE": "ITEM BAG JEWEL TOOL",
    "GOODS": "CLOTHES FURNITURE DEVICE VEHICLE JEWEL",
    "OUTDOORS": "GREEN FIELD SHORE",
    "BUILDING": "SIGHT WORKPLACE EATERY SHOP",
    "OWNED": "GOODS PORTABLE PET HOME TEXT IDEA",
    # Nouns that the sentences use only in the singular, and only with "the".
    "SINGULAR": "PARENT AUTHORITY ROOM MEAL TRANSIT ceiling rent queue",
    "DEFINITE": "AUTHORITY ROOM SURFACE TRANSIT price rent bill money",
}

# Masculine nouns that take their plural ending in every case but the nominative.
WEAK_NOUNS = """nachbar student tourist kunde polizist bauer journalist pilot junge kollege neffe
    welpe"""

NAMES = """die anna; der paul; die maria; der peter; die julia; der felix; die lena; der david;
    die clara; der jonas; die nora; der emil; die greta; der oskar"""

# How one says that something happens at a place: German preposition, English ones, places.
LOCATIONS = (
    ("in", ("in",), "ROOM HOME GREEN TOWN queue"),
    ("in", ("in", "at"), "BUILDING"),
    ("in", ("on",), "TRANSIT"),
    ("auf", ("in",), "meadow field"),
    ("auf", ("on",), "island bench sofa"),
    ("an", ("at", "by"), "SHORE"),
    ("an", ("at",), "STOP desk table"),
)

# `German: English, synonyms: the nouns it describes`, the commonest first.
ADJECTIVES = """
    alt: old: GOODS BAG TOOL PART OPENING HOME SIGHT PET LIVESTOCK picture tree clock
    neu: new: GOODS PORTABLE PART IDEA TEXT SONG BUILDING HOME film recipe boss colleague
    klein: small, little: ANIMAL child boy girl BAG HOME TOWN GREEN FURNITURE SHOP CROCKERY mistake
    groß: big, large: BAG HOME TOWN FURNITURE CAR OPENING SIGHT WORKPLACE PRODUCE dog problem
    jung: young: man woman doctor teacher artist lawyer PET LIVESTOCK
    schwer: heavy: BAG FURNITURE hammer ladder door gate chain
    schwer: difficult, hard: PROBLEM EXAM language decision
    schön: beautiful, lovely: PICTURE PLANT SONG JEWEL SIGHT OUTDOORS poem vase
    gut: good: IDEA TEXT MEAL EATERY film speech recipe
    groß: tall: man woman boy tree
    alt: elderly, old: man woman neighbour farmer
    rot: red: CLOTHES VEHICLE CROCKERY apple rose blanket ball bag
    wichtig: important: PAPER IDEA EXAM question meeting game prize
    lang: long: TEXT letter report trip speech queue film ladder
    frisch: fresh: PRODUCE BAKED milk juice meat
    freundlich: friendly, kind: neighbour woman waiter driver baker saleswoman policeman
    teuer: expensive, costly: GOODS EATERY
    müde: tired, weary: guest tourist driver CHILD dog horse
    kaputt: broken: DEVICE PART BIKE chair window clock
    leicht: easy, simple: PROBLEM EXAM recipe
    leicht: light, lightweight: BAG jacket bicycle
    schmutzig: dirty, filthy: CLOTHES CROCKERY VEHICLE ROOM window towel blanket
    heiß: hot: coffee tea soup stew cocoa
    schwarz: black: CLOTHES CAR PET umbrella suitcase
    interessant: interesting: TEXT IDEA museum film
    billig: cheap, inexpensive: GOODS hotel
    lecker: delicious, tasty: MEAL BAKED
    berühmt: famous, renowned: SIGHT artist singer actor author novel song
    hungrig: hungry: CHILD ANIMAL guest
    scharf: spicy, hot: soup dish sauce stew
    scharf: sharp: knife saw axe
    krank: sick, ill: CHILD PET LIVESTOCK
    süß: sweet: cake biscuit pear peach juice
    süß: cute, sweet: PET hedgehog
    blau: blue: CLOTHES VEHICLE CROCKERY pen towel
    kalt: cold: water milk juice lemonade cellar
    kurz: short, brief: TEXT PAPER speech meeting trip
    weiß: white: CLOTHES SURFACE CROCKERY PET horse
    warm: warm: coat sweater jacket blanket scarf milk
    leer: empty: BAG bottle glass cup HOME
    bequem: comfortable: sofa bed chair armchair
    ruhig: quiet, peaceful: TOWN GREEN hotel
    modern: modern: DEVICE WORKPLACE HOME kitchen
    hoch: high: price rent fence
    dunkel: dark: forest cellar hallway suit
    wertvoll: valuable, precious: JEWEL vase drawing
    langweilig: boring, dull: TEXT film speech meeting
    erfahren: experienced: doctor driver cook engineer mechanic pilot lawyer
    reif: ripe: apple pear tomato peach
    grün: green: CLOTHES BIKE apple meadow
    durstig: thirsty: CHILD LIVESTOCK dog
    seltsam: strange, odd: story message question idea melody
    neugierig: curious, inquisitive: CHILD neighbour journalist cat
    rostig: rusty: TOOL lock chain gate key
    klug: clever, smart: CHILD student proposal
    höflich: polite, courteous: customer guest waiter letter
    giftig: poisonous, venomous: snake
    fleißig: diligent, industrious: student pupil farmer
    elegant: elegant, stylish: coat suit hotel restaurant
    riesig: huge, enormous: SIGHT tree parcel factory
"""
