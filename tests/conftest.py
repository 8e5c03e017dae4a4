import signal

# A shell's background jobs inherit an ignored SIGINT, and a test that presses Ctrl-C would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
