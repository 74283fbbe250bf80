"""What the fork server does once: importing this module loads the worker's code and its first kernels."""

import os
import sys
from importlib import import_module

from marginstream.book.warm_up import compile_kernels
from marginstream.cli import main
from marginstream.worker.partition import processor

# So that these small books take several transactions to margin again, and a kill can come between them.
processor.REMARGIN_POSITIONS = 1_500

import_module("marginstream.cli.commands.worker")
compile_kernels()


def run_command(arguments, log_file):
    # A session of its own, as each broker has, so that Ctrl-C reaches the run alone and it can clear up.
    os.setsid()
    with log_file.open("ab") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    sys.argv[1:] = arguments
    main()
