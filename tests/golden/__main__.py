"""Compare the plans of these networks, or of all, with the recorded ones; or with --record, record them anew."""

import argparse
import json
import sys

from tests.golden.cases import NETWORKS, PLANS, differences, outcomes_of, recorded
from tests.support.networks import SHARED, load

parser = argparse.ArgumentParser(prog="python -m tests.golden", description=__doc__)
parser.add_argument("names", nargs="*", default=list(NETWORKS))
parser.add_argument("--record", action="store_true")
arguments, changed = parser.parse_args(), False
for name in arguments.names:
    outcomes = outcomes_of(load(SHARED / NETWORKS[name]))
    if arguments.record:
        (PLANS / f"{name}.json").write_text(json.dumps(outcomes, indent=1) + "\n")
    found = differences(outcomes, recorded(name))
    changed |= bool(found)
    print(f"{name}: {len(outcomes)} cases, {len(found)} differences", *found, sep="\n  ", flush=True)
sys.exit(changed)
