"""Us and the peers side by side, on the same input and cores, with the quality that each reaches.

tuning    Moses' extractor and mert
decoding  cdec's extractor and decoder
aligning  clab/fast_align
scoring   sacreBLEU, and the kenlm module (pip install kenlm)
"""

import os
import tempfile
from pathlib import Path

from harness import Race, arguments, check_peers, data_parser
from races import aligning, decoding, scoring, tuning

PARTS = {"tuning": tuning, "decoding": decoding, "aligning": aligning, "scoring": scoring}
ROW = "{:<29}{:<11}{:>8}{:>8}{:>8}{:>8}{:>9}{:>7}  {}"


def row(race: Race) -> str:
    theirs, ours, quality = race.theirs, race.ours, race.quality
    return ROW.format(
        race.work,
        race.peer,
        f"{theirs.seconds:.3g}",
        f"{ours.seconds:.3g}",
        f"{theirs.seconds / ours.seconds:.1f}x",
        f"{race.target}x" if race.target else "",
        f"{theirs.megabytes:.0f}",
        f"{ours.megabytes:.0f}",
        "{} {:.2f}, ours {:.2f}".format(*quality) if quality else "",
    ).rstrip()


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    args = arguments(parser, (name for part in PARTS.values() for name in part.PEERS))
    check_peers(args, (name for part in args.only for name in PARTS[part].PEERS))
    print(f"{args.corpus}, {len(os.sched_getaffinity(0))} cores")
    print(ROW.format("", "peer", "its s", "our s", "speed", "target", "its MB", "ours", "quality"))
    for part in args.only:
        with tempfile.TemporaryDirectory() as scratch:
            for race in PARTS[part].races(args, Path(scratch)):
                print(row(race), flush=True)


if __name__ == "__main__":
    main()
