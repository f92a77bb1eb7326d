"""One target year on the real regions: a first run, and a second with nothing changed.

The peer is the same run with one process. `benchmarks.engines` sets the fits beside other tools.
"""

import argparse
import json
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import REAL_DATA, excesswatch, machine


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="the country as one area, in 2003")
    small = parser.parse_args().small
    options = ("--years", "2003", "--level", "country") if small else ("--years", "2019")
    with TemporaryDirectory() as folder:
        urls = [f"sqlite:///{Path(folder) / name}.db" for name in ("all", "one")]
        imports = [excesswatch(url, "import", *REAL_DATA.glob("regions/*")) for url in urls]
        first, again = (excesswatch(urls[0], "run", "--json", *options) for _ in range(2))
        alone = excesswatch(urls[1], "run", *options, PROCESSES="1")
    print(machine())
    print(f"import           {imports[0]}")
    print(f"first run        {first}; {json.loads(first.output)['diagnostics']['fits']} fits")
    print(f"in one process   {alone}; {alone.seconds / first.seconds:.2f} times as long")
    print(f"nothing changed  {again}; {again.seconds / first.seconds:.2f} times as long")


if __name__ == "__main__":
    main()
