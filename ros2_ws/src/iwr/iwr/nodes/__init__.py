"""A node in each file. Each starts as `python -m iwr.nodes.NAME`."""

import signal
import sys

if sys.argv[0] == "-m":  # A node is starting. Until `run_node`, Ctrl-C ends it with no traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
