"""The papers' formulas, term by term, to check the fast routines against."""

import math


def kernel(u, mu, r):
    log_ratio = math.lgamma(r + u - 1) - math.lgamma(r) - math.lgamma(u)
    return math.exp(log_ratio + r * math.log(r / (mu - 1 + r)) + (u - 1) * math.log((mu - 1) / (mu - 1 + r)))


def hurdle_rate(day, event_days, params):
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
