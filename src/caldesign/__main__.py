import sys

from caldesign.cli import main

sys.exit(main())
