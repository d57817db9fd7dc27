"""The papers' formulas, term by term, to check the fast routines against."""

import math


def kernel(u, mu, r):
    log_ratio = math.lgamma(r + u - 1) - math.lgamma(r) - math.lgamma(u)
    return math.exp(log_ratio + r * math.log(r / (mu - 1 + r)) + (u - 1) * math.log((mu - 1) / (mu - 1 + r)))


def hurdle_rate(day, event_days, params):
    """For a constant baseline."""
    noise = math.fsum(kernel(day - past, params.mu, params.r) for past in event_days if past < day)
    return math.exp(params.beta0) + params.alpha * noise


def hurdle_log_likelihood(params, counts, burn_in=0):
    event_days = [day for day, count in enumerate(counts) if count]
    chances = [
        (1 - math.exp(-hurdle_rate(day, event_days, params)), counts[day]) for day in range(burn_in, len(counts))
    ]
    return math.fsum(math.log(p if count else 1 - p) for p, count in chances)


def hawkes_intensity(time, times, params):
    level = math.fsum(math.exp(-params.omega * (time - past)) for past in times if past < time)
    return params.mu + params.alpha * params.omega * level


def hawkes_log_likelihood(params, times, start, end):
    offspring = math.fsum(params.alpha * (1 - math.exp(-params.omega * (end - time))) for time in times)
    logs = math.fsum(math.log(hawkes_intensity(time, times, params)) for time in times)
    return logs - params.mu * (end - start) - offspring


def multiscale_rate(counts, day, params):
    """The default forecaster's X on the ordinal `day`, from the counts of all the days since the first event."""
    weights = [math.log(1 + count / 1.5) / math.log(1 + 1 / 1.5) for count in reversed(counts)]
    fading = [0.5 ** (age / 1000) for age in range(len(counts))]
    level = (math.fsum(w * f for w, f in zip(weights, fading, strict=True)) + 0.5) / (math.fsum(fading) + 10)
    log_rate = params.intercept + params.level * math.log(level)
    for half_life, weight in zip((2, 10, 45, 180, 720), params.scales, strict=True):
        q = 0.5 ** (1 / half_life)
        noise = math.fsum((1 - q) * q**age * w for age, w in enumerate(weights)) + q ** len(counts) * level
        floor = 0.08 * level + 0.075 * (1 - q)
        log_rate += weight * math.log((noise + floor) / (level + floor))
    cycles = [k / 7 for k in (1, 2, 3)] + [k / 365.2425 for k in (1, 2)]
    waves = [wave(2 * math.pi * cycle * day) for cycle in cycles for wave in (math.sin, math.cos)]
    return math.exp(log_rate + math.fsum(a * b for a, b in zip(params.weekday + params.season, waves, strict=True)))


def share_reported(days, reported, today, age):
    """The chain ladder, unweighted and with no weekday: of a day `age` days before `today`."""
    known = [(day, told - day) for day, told in zip(days, reported, strict=True) if told < today]
    share = 1.0
    for delay in range(age, max(lag for _, lag in known) + 1):
        at_risk = [lag for day, lag in known if lag <= delay < today - day]
        share *= 1 - at_risk.count(delay) / len(at_risk)
    return share
