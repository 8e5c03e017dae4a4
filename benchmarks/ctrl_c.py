"""How soon Ctrl-C stops each kind of long call: `python -m benchmarks.ctrl_c`. The exit status is 1 if one is slow."""

import os
import signal
import sys
import threading
import time

import fastpoll as fp

_AFTER_SECONDS = 1.5  # by then a call has built its network and is in its kernels
_LONGEST_SECONDS = 1.0  # of processor time. Someone who waits longer presses Ctrl-C again


def seconds_to_stop(call):
    """The processor time from Ctrl-C until the call has ended, or NaN if it ended before."""
    asked = []

    def press():
        asked.append(time.process_time())
        os.kill(os.getpid(), signal.SIGINT)

    timer = threading.Timer(_AFTER_SECONDS, press)
    timer.start()
    try:
        call()
    except KeyboardInterrupt:
        return time.process_time() - asked[0]
    timer.cancel()
    return float("nan")


def main():
    from tests.support import long_calls  # asv imports this file too, without the tests

    signal.signal(signal.SIGINT, signal.default_int_handler)
    times = []
    for small, large, workers, text in long_calls.CALLS:
        fp.set_workers(workers)
        call = eval(f"lambda n: {text}", vars(long_calls))
        call(small)  # this compiles
        times.append(seconds_to_stop(lambda call=call, large=large: call(large)))
        print(f"{times[-1]:6.3f} s  workers={workers}  {text}", flush=True)
    return int(not all(seconds < _LONGEST_SECONDS for seconds in times))


if __name__ == "__main__":
    sys.exit(main())
