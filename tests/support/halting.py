"""`python halting.py COUNT ARGUMENTS` is the `pvscope` command, but stops itself in its COUNT-th file.

That file then has its result, and is not yet noted as done. SIGCONT lets it go on.
"""

import itertools
import signal
import sys

from pvscope_cli.commands.inspect_resume import ResumableRun
from pvscope_cli.main import main


def halt_in(count):
    begin, added = ResumableRun.__init__, itertools.count(1)

    def begin_halting(self, folder, add):
        def add_and_halt(source, rejection):
            upload = add(source, rejection)
            if next(added) == count:
                # Sent to the whole process, it would let this thread run on for a moment.
                signal.raise_signal(signal.SIGSTOP)
            return upload

        begin(self, folder, add_and_halt)

    ResumableRun.__init__ = begin_halting


if __name__ == "__main__":
    halt_in(int(sys.argv.pop(1)))
    main()
