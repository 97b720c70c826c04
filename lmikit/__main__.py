import sys

from lmikit.cli.main import main

sys.exit(main())
