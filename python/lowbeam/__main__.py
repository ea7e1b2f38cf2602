"""The `lowbeam` command."""

import signal
import sys

from . import _core, _devices


def main() -> int:
    # Python's own handler would hold Ctrl-C back until the command has ended.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    _devices.silence_mesa()
    return _core.main(["lowbeam", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
