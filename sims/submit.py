"""cstl-sim on the cluster where this runs: the script that `ray submit` copies to the head."""

import os

from sims._cli.sim import main

if __name__ == "__main__":
    os.environ.setdefault("RAY_ADDRESS", "auto")
    main()
