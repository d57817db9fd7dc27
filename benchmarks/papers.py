"""Our versions of the papers' tables, and the scores on real data, as the Markdown that the docs hold."""

from collections import defaultdict
from dataclasses import asdict
from datetime import date

import msgspec
import numpy as np
from aftershock.models import attribution, clustering, counts, hurdle, tail
from aftershock.service.analysis import attribution as investigation
from aftershock.service.analysis import fits
from aftershock.service.analysis.backtests.forecasts import Backtest
from aftershock.service.analysis.large_events import Assessment, Question
from aftershock.service.analysis.replay import Replay
from aftershock.service.contract.messages import Attribution
from aftershock.service.files import ReadOptions, read_events
from aftershock.service.files.sizes import read_sizes
from aftershock.service.settings import Settings
from common import data, main, table

FORECASTS_ONLY = ("attribution", "clustering", "hotspots", "tail", "alerts")
PORTER_WHITE_AIC = [
    1187.77,
    1149.54,
    1151.25,
    1171.22,
    1136.80,
    1138.60,
    1075.21,
    1077.16,
    1078.71,
    1077.03,
    1078.76,
    1079.60,
]
PORTER_WHITE_GAIN = [0, -19.10, 20.69, -1.39, -18.21, 21.63, 26.96, 25.47, 24.96, 26.22, 24.56, 24.57]


def read(name, **options):
    return read_events(data(name), ReadOptions(**options), Settings(), print)


def porter_white():
    training = fits.Sample(read("indonesia_daily.csv", first=date(1994, 1, 1), last=date(2000, 12, 31)), Settings())
    whole = read("indonesia_daily.csv", last=date(2007, 12, 31))

    def scores(**chosen):
        return Backtest(whole, Settings(disable=FORECASTS_ONLY, **chosen), date(2001, 1, 1), lambda run, _: run).report(
            0
        )

    def values(report, names):
        return ", ".join(f"{report['params'][name]:.3g}" for name in names if name in report["params"])

    rows = (
        (
            name,
            f"{(one := fits.fit_hurdle(training, name, 'negative_binomial', None, {}))['aic']:.1f}",
            aic,
            values(one, ("A1", "A2")),
            values(one, ("alpha", "mu", "r")),
            f"{scores(model=name)['gain']:.1f}",
            str(gain),
        )
        for name, aic, gain in zip(hurdle.MODELS, map(str, PORTER_WHITE_AIC), PORTER_WHITE_GAIN, strict=True)
    )
    table("Tables 2 and 4", ("Model", "AIC", "Paper's", "A1, A2", "α, μ, r", "G", "Paper's"), rows)
    paper = {
        "Cz": ("241.00", "2.86", "0"),
        "Cse": ("240.48", "0.375, 0.20, 2.13", "8.07"),
        "Csi": ("244.72", "1.00, 0.34, 55.18", "-0.27"),
    }
    rows = []
    for name in counts.MODELS:
        one, theirs = fits.fit_counts(training, name), paper.get(name, ("", "", ""))
        gain = scores(model="SE1", count_model=name)["count_gain"]
        rows.append(
            (name, f"{one['aic']:.1f}", theirs[0], values(one, one["params"]), theirs[1], f"{gain:.1f}", theirs[2])
        )
    table("Tables 3 and 5", ("Model", "AIC", "Paper's", "Parameters", "Paper's", "G^c", "Paper's"), rows)


def fama_pozdnyakov():
    day, settings = clustering.DailyCounts("poisson", 0.05), ((50, 3), (70, 5), (30, 2))
    moments = [clustering.moments(day, *one) for one in settings]
    critical = [
        (5000 - k) * theta + 1.8 * ((5000 - k) * variance) ** 0.5
        for (k, _), (theta, variance) in zip(settings, moments, strict=True)
    ]

    def row(strength, daily):
        series = [clustering.simulate(strength, days=5000, seed=seed, daily=daily) for seed in range(1000)]
        switches = (
            float(np.mean(clustering.switch_statistic(series, *one) > limit))
            for one, limit in zip(settings, critical, strict=True)
        )
        default = np.mean(
            [
                clustering.multiscale_test(one, permutations=199, seed=seed).p_value <= 0.05
                for seed, one in enumerate(series)
            ]
        )
        return (
            str(strength),
            "daily" if daily else "continuous",
            float(np.mean(clustering.scan_statistic(series, 50) >= 11)),
            *switches,
            float(default),
        )

    cases = [(0, False), (0.05, False), (0.15, False), (0.5, False), (0.5, True), (1, True)]
    table(
        "Table 2",
        ("A", "Time", "Scan", "k = 50, L = 3", "k = 70, L = 5", "k = 30, L = 2", "Default"),
        (row(*one) for one in cases),
    )
    rng, days, rows = np.random.default_rng(1), np.arange(364 * 201), []
    for rate in (0.1, 1, 10):
        series = rng.poisson(rate * np.exp(0.8 * np.sin(2 * np.pi * days / 365.25) + 0.4 * (days % 7 > 4) - 0.3))
        p = np.array(
            [
                clustering.seasonal_test(series[at : at + 364], permutations=399, enough=15, seed=at).p_value
                for at in range(0, 364 * 100, 7)
            ]
        )
        rows.append(
            (
                str(rate),
                float(np.mean(p <= 0.05)),
                float(np.mean(p <= 0.01)),
                float((p <= 0.01).reshape(-1, 52).any(axis=1).mean()),
            )
        )
    table(
        "The live test on 100 seasonal Poisson years",
        ("Events a day", "p ≤ 0.05", "`clustered`", "Years with a false flag"),
        rows,
    )


def hegemann():
    found, hidden = defaultdict(list), (15, 30, 45, 60, 75)
    for count in hidden:
        for seed in range(100):
            network, truth = attribution.simulate(
                [attribution.PRIOR] * 5, end=5000, hidden=count, seed=1000 * count + seed
            )
            weights = {name: attribution.naive_weights(network, name) for name in attribution.WEIGHTINGS} | {
                "none hidden": np.eye(5)[truth]
            }
            fitted = {name: attribution.estimate(network, one) for name, one in weights.items()}
            fitted["Estimate & Score"] = attribution.estimate_and_score(network, rounds=15).rivalries[-1]
            for method, rivalries in fitted.items():
                for name in ("mu", "alpha", "omega"):
                    found[name, method, count].append(np.mean([asdict(one)[name] for one in rivalries]))
    rows = (
        (
            name,
            method,
            *(
                f"{np.mean(found[name, method, count]):.3g} ± {np.std(found[name, method, count]):.2g}"
                for count in hidden
            ),
        )
        for name in ("mu", "alpha", "omega")
        for method in fitted
    )
    table("Tables 1 to 3", ("Parameter", "Weights", *map(str, hidden)), rows)

    def accuracies(size, share, networks, scorers):
        tables, truths = defaultdict(list), []
        for seed in range(networks):
            network, truth = attribution.simulate([attribution.PRIOR] * size, end=5000, hidden=share, seed=seed)
            truths.append(truth)
            for name, scorer in scorers.items():
                tables[name].append(scorer(network, (attribution.PRIOR,) * size))
        return {
            name: attribution.accuracy(np.concatenate(parts), np.concatenate(truths)) for name, parts in tables.items()
        }

    scorers = {
        name: lambda network, truth, name=name: attribution.score(name, truth, network) for name in attribution.SCORES
    }
    scorers["exact posterior"] = lambda network, truth: attribution.posterior(
        attribution.Params(truth, lasting=True), network, sweeps=100
    )
    sizes = (5, 10, 20, 40)
    results = [accuracies(size, 100, 40, scorers) for size in sizes]
    rows = (
        (
            name,
            *(
                " / ".join(f"{100 * v:.0f}" for v in (one[name].top_1, one[name].top_2, one[name].top_3))
                for one in results
            ),
        )
        for name in scorers
    )
    table("Figure 6", ("Score", *(f"{size} rivalries" for size in sizes)), rows)
    scorers["default, estimated"] = lambda network, _: attribution.posterior(
        attribution.fit(network).params, network, sweeps=200
    )
    rows = ((name, one.top_1, one.log_loss, one.confidence) for name, one in accuracies(5, 0.15, 40, scorers).items())
    table("Calibration", ("Score", "Top-1", "Log loss", "Confidence"), rows)


def mexico():
    file = read("ucdp_mexico.csv", where={"type_of_violence": ["Non-state violence"]})
    truth = {event.id: incident.sides for event, incident, _ in file.records if int(event.id) % 5 == 0}
    for at, (event, incident, _) in enumerate(file.records):
        if event.id in truth:
            blind = msgspec.structs.replace(incident, sides=())
            file.records[at] = file.records[at]._replace(
                event=msgspec.structs.replace(event, sides=()), incident=blind, latest=blind
            )
    live = [
        one.data
        for output in Replay(file, Settings(disable=FORECASTS_ONLY[1:]))
        for one in output.messages
        if isinstance(one.data, Attribution)
    ]

    def row(name, found):
        found = {one.event_id: one for one in found}.values()
        ranks = [
            next((n for n, score in enumerate(one.scores) if score.sides == truth[one.event_id]), None) for one in found
        ]
        given = [one.p_other if rank is None else one.scores[rank].p for one, rank in zip(found, ranks, strict=True)]
        best = [one.scores[0].p if one.scores else 0 for one in found]
        led = [rank == 0 for one, rank in zip(found, ranks, strict=True) if not one.abstain]
        hits = [np.mean([rank in range(places) for rank in ranks]) for places in (1, 3)]
        return name, *map(
            float, (*hits, -np.mean(np.log(np.maximum(given, 1e-12))), np.mean(best), 1 - len(led) / len(ranks))
        )

    rows = [
        row(f"Whole file, {score}", investigation.attribute(file, Settings(), score, 0))
        for score in ("posterior", "forward_backward")
    ]
    rows += [row("Live, on arrival", reversed(live)), row("Live, last revision", live)]
    table(
        f"{len(truth):,} cases, {len(live):,} live messages",
        ("Score", "Top-1", "Top-3", "Log loss", "Confidence", "Abstains"),
        rows,
    )


def clauset_woodard():
    def assess(by=None, options=None, **question):
        file = read_sizes(data("rand_mipt.tsv"), ReadOptions(**options or {}), by, Settings(), print)
        return Assessment(file, Question(2749, bootstraps=10_000, **question)).report()

    def cell(report, model="powerlaw"):
        return "{:.3f} ({:.3f}–{:.3f})".format(report["models"][model]["p"], *report["models"][model]["ci"])

    fixed, weapons, oecd = assess(xmin=10), assess("weapon"), {"where": {"OECD": ["1"]}}
    rows = [
        ("Power law, x_min = 10", cell(fixed), "0.299 (0.203–0.405)"),
        ("Power law, x_min chosen", cell(assess()), "0.347 (0.182–0.669)"),
        ("Stretched exponential", cell(fixed, "stretched_exponential"), "0.187 (0.115–0.272)"),
        ("Log-normal", cell(fixed, "lognormal"), "0.112 (0.063–0.172)"),
        ("International (to 1997)", cell(assess(options={"last": date(1997, 12, 31)})), "0.475 (0.309–0.610)"),
        ("OECD", cell(assess(options=oecd)), "0.028 (0.010–0.053)"),
        ("OECD, x_min = 10", cell(assess(options=oecd, xmin=10)), "0.225 (0.037–0.499)"),
        *(
            (f"Weapon: {name}", cell(one), p)
            for (name, one), p in zip(
                weapons["groups"].items(), ("0.023", "0.374", "0.137", "0.118", "0.009", "0.055"), strict=True
            )
        ),
        ("Any weapon", cell(weapons), "0.564 (0.338–0.839)"),
    ]
    table("Table 1 and appendix C", ("Estimate", "Ours", "Paper's"), rows)
    ahead = {"xmin": 10, "per_year": (400, 2000, 10_000), "years": 10, "tail_share": 0.082684}
    whole, without = (
        assess(**ahead)["scenarios"],
        read_sizes(data("rand_mipt.tsv"), ReadOptions(), None, Settings(), print),
    )
    for sizes in without.groups.values():
        sizes.remove(max(sizes))
    rest = Assessment(without, Question(2749, bootstraps=10_000, **ahead)).report()["scenarios"]
    paper = [
        ("powerlaw", whole, "0.117 0.461 0.944"),
        ("stretched_exponential", whole, "0.072 0.306 0.823"),
        ("lognormal", whole, "0.043 0.193 0.643"),
        ("lognormal", rest, "0.043 0.193 0.643"),
    ]
    rows = (
        (
            model + ", without 9/11" * (found is rest),
            *(f"{one['models'][model]['p']:.3f} ({p})" for one, p in zip(found, theirs.split(), strict=True)),
        )
        for model, found, theirs in paper
    )
    table("Table 2", ("Model", "400 a year", "2,000", "10,000"), rows)


def tail_accuracy():
    def errors(n, outlier):
        found = []
        for seed in range(200):
            sizes = tail.simulate(tail.Params(2.4, 10, discrete=False), size=n, seed=seed)
            size = 10 * (-np.expm1(np.log1p(-0.001) / n)) ** (-1 / 1.4) if outlier else sizes.max()
            truth, kept = (
                -np.expm1(n * np.log1p(-((size / 10) ** -1.4))),
                tail.Sizes.of(sizes[: n - outlier]).below(size),
            )
            parts = [
                one.chance("powerlaw", size)
                for (one,) in tail.bootstrap([kept], replicates=40, seed=seed, xmin=10, models=["powerlaw"])
            ]
            estimate = np.mean(np.concatenate([tail.at_least(1, [trials + 1], [chance]) for trials, chance in parts]))
            found.append((abs(estimate - truth), estimate / truth))
        return f"{np.mean(found, axis=0)[0]:.2g}", f"{np.mean(found, axis=0)[1]:.2f}"

    rows = ((n, *errors(n, False), *errors(n, True)) for n in (40, 200, 1000, 5000))
    table("Appendix B", ("n", "Largest: error", "Ratio", "Outlier: error", "Ratio"), rows)


if __name__ == "__main__":
    main(porter_white, fama_pozdnyakov, hegemann, mexico, clauset_woodard, tail_accuracy)
