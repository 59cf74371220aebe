"""The solver for unlike bidders: its errors against independent values, its CPU time, and how often it fails.

python -m benchmarks.asymmetric_solver [RANDOM-AUCTIONS]
"""

import sys
import time
from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import special

from bayesauction.distributions import PROBITS, AsymmetricStrategy, Rules, lognormal
from bayesauction.theory.games.asymmetric.grid import node_depths
from bayesauction.theory.games.asymmetric.levels import TYPE_LEVELS, solve_levels
from bayesauction.theory.rules import signed_log_reserve
from tests.theory.asymmetric import settings

RANKS = np.linspace(-4.4, 4.4, 101)
THREE_FIRMS = {**settings.FIRMS, "distant": lognormal(0.2, 1.2)}


def milliseconds(work: Callable[[], object]) -> float:
    """The median CPU time of 30 runs, after one that compiles."""
    work()
    times = []
    for _ in range(30):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 1000 * float(np.median(times))


def spread(numbers: list[float]) -> str:
    return "median {:.1e}, 99% {:.1e}, worst {:.1e}".format(*np.percentile(numbers, [50, 99, 100]))


def independent_values() -> None:
    print(f"Sales, worst error: {max(np.abs(settings.sale_errors(*case)).max() for case in settings.SALES):.1e}")
    worst = max(np.abs(settings.procurement_errors(*case)).max() for case in settings.PROCUREMENTS)
    print(f"Procurements, worst error: {worst:.1e}")


def timing(firms: dict) -> None:
    bidders, rules = dict.fromkeys(firms, 2), Rules(procurement=True)
    whole = milliseconds(lambda: AsymmetricStrategy(firms, bidders, rules=rules))
    mixes = np.array(list(product(range(1, 4), repeat=len(firms))))
    counts, reserves = np.tile(mixes, (3, 1)), np.repeat(signed_log_reserve([0.0, 1.3, 1.1], -1), len(mixes))
    strengths = np.array([curve.signed_logs(-1) for curve in firms.values()])
    inputs = strengths, reserves, counts, special.log_ndtr(PROBITS), RANKS, node_depths(128), [-1.0], [0.02]
    outputs = TYPE_LEVELS(*inputs)
    weights = np.ones_like(outputs[0])
    forward = milliseconds(lambda: TYPE_LEVELS(*inputs)) / len(counts)
    backward = milliseconds(lambda: TYPE_LEVELS.differentiate(*inputs, *outputs, weights)) / len(counts)
    print(
        f"{len(firms)} types: AsymmetricStrategy {whole:.1f} ms; "
        f"kernel {forward:.3f} ms a row, and {backward:.3f} ms more for the gradient"
    )


def best_responses(auctions: int) -> None:
    gains, refused = {}, []
    for seed in range(auctions):
        arguments, laws = settings.random_setting(seed)
        try:
            gains[seed] = settings.contest_of(arguments, laws, AsymmetricStrategy(**arguments).bid).largest_gain()
        except RuntimeError:
            refused.append(seed)
    above = [seed for seed, gain in gains.items() if not gain <= 1e-3]
    print(f"AsymmetricStrategy on {auctions} random auctions: refused seeds {refused}")
    print(f"  gain from deviating: {spread(list(gains.values()))}; above 1e-3 at seeds {above}")


def similar_setting(seed: int) -> dict:
    """The same numbers, rules and chance of a reserve, with lognormal laws that differ as types of firm do."""
    arguments, rng = settings.random_setting(seed)[0], np.random.default_rng([seed, 1])
    values = {name: lognormal(0.2 * rng.lognormal(0, 0.2), rng.lognormal(0, 0.1)) for name in arguments["values"]}
    return {**arguments, "values": values, "reserve": arguments["reserve"] and rng.lognormal(0, 0.2)}


def kernel_errors(label: str, setting: Callable[[int], dict], auctions: int) -> None:
    errors, flagged = [], 0
    for arguments in map(setting, range(auctions)):
        sign, curves = arguments["rules"].sign, list(arguments["values"].values())
        counts, reserve = [list(arguments["bidders"].values())], signed_log_reserve([arguments["reserve"] or 0.0], sign)
        usual, fine = (solve_levels(curves, counts, reserve, sign, RANKS, cells) for cells in (64, 512))
        flagged += 1 - usual.solved[0]
        if usual.solved[0] and fine.solved[0]:
            bidding = np.isfinite(fine.levels[0, :, 0])
            strengths = [np.logaddexp(solution.levels[0, bidding], reserve) for solution in (usual, fine)]
            errors.append(np.abs(strengths[0] - strengths[1])[:, np.abs(RANKS) < 2.33].max())
    print(f"Kernel on {auctions} {label} auctions: {flagged} flagged")
    print(f"  largest error in a log bid, ranks 1% to 99%: {spread(errors)}")


if __name__ == "__main__":
    total = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    independent_values()
    timing(settings.FIRMS)
    timing(THREE_FIRMS)
    best_responses(total)
    kernel_errors("random", lambda seed: settings.random_setting(seed)[0], total)
    kernel_errors("lognormal", similar_setting, total)
