"""`python -m etamu_tf` is the `etamu` command."""

import sys

from etamu_tf.cli import main

if __name__ == "__main__":
    sys.exit(main())
