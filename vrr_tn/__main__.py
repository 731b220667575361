import sys

from vrr_tn.cli import main

sys.exit(main())
