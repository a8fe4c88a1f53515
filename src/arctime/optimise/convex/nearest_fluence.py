"""The nearest fluence that leaves of any speed could deliver in the time.

A row's fluence needs a meterset of its sum of positive gradients (SPG). A sector takes the larger
of its meterset and the time that the gantry needs to cross it.
"""

import numpy as np

from arctime.compiled import inlined, kernel

NEWTON_ROUNDS = 2
"""On the rows' multipliers, which start from those of the last projection."""


@inlined
def _flatten(values: np.ndarray, weight: float, out: np.ndarray) -> None:
    """Minimise |out - values|^2 / 2 + weight * total variation, by Condat's direct method."""
    last, start, here, low_at, high_at = len(values) - 1, 0, 0, 0, 0
    low, high, low_sum, high_sum = values[0] - weight, values[0] + weight, weight, -weight
    while True:
        ending = here == last
        if not ending:
            low_sum += values[here + 1] - low
            high_sum += values[here + 1] - high
        margin = 0.0 if ending else weight
        if low_sum < -margin and low_at < last:
            for index in range(start, low_at + 1):
                out[index] = low
            start = here = low_at = low_at + 1
            low, low_sum = values[here], weight
            if ending:
                high_sum = low + weight - high
            else:
                high_at, high, high_sum = here, low + 2 * weight, -weight
        elif high_sum > margin and high_at < last:
            for index in range(start, high_at + 1):
                out[index] = high
            start = here = high_at = high_at + 1
            high, high_sum = values[here], -weight
            if ending:
                low_sum = high - weight - low
            else:
                low_at, low, low_sum = here, high - 2 * weight, weight
        elif ending:
            for index in range(start, last + 1):
                out[index] = low + low_sum / (last - start + 1)
            return
        else:
            here += 1
            if low_sum >= weight:
                low_at, low, low_sum = here, low + (low_sum - weight) / (here - start + 1), weight
            if high_sum <= -weight:
                high_at, high, high_sum = (
                    here,
                    high + (high_sum + weight) / (here - start + 1),
                    -weight,
                )


@inlined
def _shave(
    values: np.ndarray, price: float, scratch: np.ndarray, out: np.ndarray
) -> tuple[float, float]:
    """The nearest row >= 0 when its SPG has a price. Returns the SPG and its fall per price."""
    size = len(values)
    for index in range(size):
        out[index] = scratch[index] = values[index]
    if price > 0:
        # The SPG is half the variation, counting the steps up from 0 and back down to it.
        scratch[0] -= price / 2
        scratch[size - 1] -= price / 2
        _flatten(scratch[:size], price / 2, out)
    total, fall, before, start = 0.0, 0.0, 0.0, 0
    for index in range(size):
        value = out[index] = max(out[index], 0.0)
        after = max(out[index + 1], 0.0) if index + 1 < size else 0.0
        if after != value or index + 1 == size:
            total += max(value - before, 0.0)
            if value > 0 and (value > before) == (value > after):
                fall += 1 / (index + 1 - start)
            before, start = value, index + 1
    return total, fall


@inlined
def _last_opening(values: np.ndarray) -> tuple[float, float]:
    """The price at which a row shuts, which is its largest sum over an interval, and how fast its
    SPG falls just before that."""
    most, fall, running, start = 0.0, 0.0, 0.0, 0
    for index in range(len(values)):
        if running <= 0:
            running, start = 0.0, index
        running += values[index]
        if running > most:
            most, fall = running, 1 / (index + 1 - start)
    return most, fall


@inlined
def _meterset(
    reach: np.ndarray, give: np.ndarray, wanted: float, price: float, least: float
) -> tuple[float, float]:
    """Where the rows' prices and the pull towards `wanted` add up to `price`, or else `least`.

    Row r charges give[r] * (reach[r] - meterset) below its reach. Also returns the sum's slope.
    """
    meterset, slope = least, 1.0
    for _ in range(len(reach) + 1):
        total, slope = wanted - meterset, 1.0
        for row in range(len(reach)):
            if reach[row] > meterset:
                total += give[row] * (reach[row] - meterset)
                slope += give[row]
        if total - price <= 1e-12 * slope * (1 + meterset):
            break
        meterset += (total - price) / slope
    return meterset, slope


@kernel
def nearest_fluence(
    fluence: np.ndarray,
    meterset: np.ndarray,
    span: np.ndarray,
    least: np.ndarray,
    spare: float,
    prices: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Of a fluence (S, R, M) and a meterset (S). `prices` (S, R) are updated in place.

    A row may be open from column span[s, r, 0] to span[s, r, 1]. `spare` is the time
    beyond `least`.
    """
    n_sectors, n_rows, n_columns = fluence.shape
    out, given = np.zeros(fluence.shape), np.zeros(n_sectors)
    reach, give = np.zeros((n_sectors, n_rows)), np.ones((n_sectors, n_rows))
    scratch = np.empty(n_columns)
    for round_ in range(NEWTON_ROUNDS + 1):
        for s in range(n_sectors):
            for r in range(n_rows):
                low, high = span[s, r]
                if low == high or (round_ and prices[s, r] == 0 and reach[s, r] < 0):
                    continue
                row, new = fluence[s, r, low:high], out[s, r, low:high]
                total, fall = _shave(row, prices[s, r], scratch, new)
                if fall == 0 and prices[s, r] > 0 and round_ < NEWTON_ROUNDS:
                    prices[s, r], fall = _last_opening(row)
                reach[s, r], give[s, r] = total + fall * prices[s, r], 1 / max(fall, 1e-9)
                if total == 0 and prices[s, r] == 0:
                    reach[s, r] = -1
        if round_ == NEWTON_ROUNDS:
            break
        time_price = 0.0
        for _ in range(50):
            extra, fall = -spare, 0.0
            for s in range(n_sectors):
                given[s], slope = _meterset(reach[s], give[s], meterset[s], time_price, least[s])
                extra += given[s] - least[s]
                fall += (given[s] > least[s]) / slope
            if extra <= 1e-9 or fall == 0:
                break
            time_price += extra / fall
        for s in range(n_sectors):
            if given[s] <= least[s]:
                given[s] = min(_meterset(reach[s], give[s], meterset[s], 0.0, 0.0)[0], least[s])
            for r in range(n_rows):
                prices[s, r] = give[s, r] * max(reach[s, r] - given[s], 0.0)
    return out, given
