"""Seconds for the real day's steps of a warm navigator: all, the second hour's, and the last's."""

import time

import numpy as np

import ekfpod
from benchmarks import flight

_PRODUCTS_END = np.datetime64("2007-03-21T23:45")


def main() -> None:
    epochs = [e for e in ekfpod.epochs(flight.OBSERVATIONS) if e.time_gps <= _PRODUCTS_END]
    for some in (epochs[:720], epochs):
        navigator, done = ekfpod.Navigator(flight.PRODUCTS, flight.GRACE), [time.perf_counter()]
        for epoch in some:
            navigator.step(epoch)
            done.append(time.perf_counter())
    seconds, hour = (
        np.diff(done),
        round(np.timedelta64(1, "h") / (epochs[1].time_gps - epochs[0].time_gps)),
    )
    print(seconds.sum(), seconds[hour : 2 * hour].sum(), seconds[-hour:].sum())


if __name__ == "__main__":
    main()
