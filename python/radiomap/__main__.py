"""The `radiomap` command."""

import signal
import sys

from . import _native


def main() -> None:
    # Python's handler only sets a flag while native code runs. The command handles Ctrl-C itself.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.run_command_line(["radiomap", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
