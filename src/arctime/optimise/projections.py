"""The nearest multipliers that an objective allows."""

import numpy as np

from arctime.compiled import kernel


@kernel
def project_multipliers(
    values: np.ndarray, rows: np.ndarray, caps: np.ndarray, total: float
) -> None:
    """Move values[rows] to the nearest point with 0 <= y <= caps and sum(y) <= total.

    Args:
        values: Multipliers, which are changed in place.
        rows: The places of one term's.
        caps: The most for each.
        total: The most for their sum.
    """
    part = values[rows]
    low, high, shift, reached = 0.0, max(part.max(), 0.0), 0.0, 0.0
    for _ in range(80):
        reached, free = 0.0, 0
        for index, value in enumerate(part):
            reached += min(max(value - shift, 0.0), caps[index])
            free += 0 < value - shift < caps[index]
        if (shift == 0 and reached <= total) or abs(reached - total) <= 1e-12 * total:
            break
        low, high = (shift, high) if reached > total else (low, shift)
        newton = shift + (reached - total) / free if free else low
        shift = newton if low < newton < high else (low + high) / 2
    shrink = total / reached if reached > total else 1.0
    for index in range(len(rows)):
        values[rows[index]] = shrink * min(max(part[index] - shift, 0.0), caps[index])


@kernel
def power_mean(values: np.ndarray, volumes: np.ndarray, power: float) -> float:
    """Return a generalised mean, without overflow.

    Args:
        values: Numbers that are not negative.
        volumes: Their weights, which sum to 1.
        power: The exponent.
    """
    top = max(values.max(), 1e-300)
    return top * np.sum(volumes * (values / top) ** power) ** (1 / power)


@kernel
def project_geud(
    values: np.ndarray, volumes: np.ndarray, weight: float, power: float
) -> np.ndarray:
    """Return the nearest gradient of weight * gEUD to `values` >= 0, or `values` if they lie within
    those.

    That is the gradient at the dose z with z + gradient(z) = values.

    Args:
        values: Multipliers that are not negative.
        volumes: Each one's share of the structure's volume.
        weight: The objective's weight.
        power: The gEUD's exponent.
    """
    shares = weight * volumes
    if power_mean(values / shares, volumes, power / (power - 1)) <= 1:
        return values
    dose, guess = values.copy(), np.log(power_mean(values, volumes, power))
    last_guess = last_error = 0.0
    # A secant search for the log of the gEUD, which the dose must reproduce.
    for round_ in range(40):
        geud = np.exp(guess)
        for index, value in enumerate(values):
            share = shares[index]
            z = min(value, geud * (value / share) ** min(1 / (power - 1), 50))
            for _ in range(50 if z > 1e-200 else 0):
                pull = share * (z / geud) ** (power - 1)
                step = (z + pull - value) / (1 + (power - 1) * pull / z)
                z = max(z - step, z / 10)
                if abs(step) * power <= 1e-5 * z:
                    break
            dose[index] = z
        geud = power_mean(dose, volumes, power)
        error = np.log(geud) - guess
        if abs(error) * power <= 1e-7 or error == last_error:
            break
        move = error * (guess - last_guess) / (last_error - error) if round_ else error
        last_guess, last_error, guess = guess, error, guess + min(max(move, -2.0), 2.0)
    return shares * (dose / geud) ** (power - 1)
