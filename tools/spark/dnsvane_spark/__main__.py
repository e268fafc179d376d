"""The script to give to spark-submit."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).resolve().parents[1])
    from dnsvane_spark.cli import main

    sys.exit(main())
