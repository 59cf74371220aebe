"""What an auction yields on average, by type: who wins and at what price, and what entering is worth."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesauction.numerics.backend import FloatArray
from bayesauction.numerics.interpolation import interpolate
from bayesauction.theory.games.compositions import Composition, Stakes, TypeEquilibrium, active_types
from bayesauction.theory.games.symmetric import Nodes
from bayesauction.theory.participation.rivals import Expectation
from bayesauction.theory.rules import NO_RESERVE, Rules


class Yields(NamedTuple):
    """Expectations [row, type] over all auctions, sold or not. The last three are money.

    Attributes:
        entrants: The number of that type who draw a value.
        bids: The number who bid.
        wins: The chance that one of them wins.
        efficient_wins: The chance that she wins and has the best value of all who took part.
        payments: The price, counting 0 unless she wins.
        values: Her value or cost, likewise.
        costs: What they all spend on entering and bidding.
    """

    entrants: FloatArray
    bids: FloatArray
    wins: FloatArray
    efficient_wins: FloatArray
    payments: FloatArray
    values: FloatArray
    costs: FloatArray

    def in_total(self, sign: int) -> Expectation:
        """Over all types."""
        entrants, bids, wins, _, payment, value, costs = (by_type.sum(axis=1) for by_type in self)
        return Expectation(1 - wins, bids, entrants, payment, value, costs, sign * (value - payment) / entrants)


MONEY = ("payments", "values", "costs")


def yields_of(solved: TypeEquilibrium, settled: Composition, stakes: Stakes, boosts: FloatArray) -> Yields:
    """With no costs counted. `boosts` is what the preference has added to each type's signed logs."""
    active, nodes, sign, kinds = solved.active, solved.nodes, stakes.rules.sign, range(len(boosts))
    beaten, weights = [solved.beaten_by(k) for k in kinds], active.participation[..., None] * nodes.weights
    to_money, out = np.exp(-sign * boosts), active.staying_out[..., None]
    worth, bids = np.exp(sign * active.signed_logs), np.exp(sign * solved.signed_log_bids)

    def with_best_value(kind: int) -> FloatArray:
        """A rival's bid and her value both rise with her rank, so she trails in both below the lesser rank."""
        unscored = active.signed_logs[:, kind] - boosts[kind]
        ranks = [interpolate(unscored + boosts[j], stakes.signed_logs[:, j], stakes.probits) for j in kinds]
        return settled.ways((kind,), np.minimum(beaten[kind], special.ndtr(np.stack(ranks, axis=1))))

    winning = weights * np.stack([settled.ways((k,), beaten[k]) for k in kinds], axis=1)
    efficient = (weights * np.stack([with_best_value(k) for k in kinds], axis=1)).sum(axis=2)
    wins, payments = winning.sum(axis=2), (winning * bids).sum(axis=2)
    if stakes.rules.second_price:
        chances = active.participation * np.column_stack([settled.ways((k,), out) for k in kinds])
        payments = chances * _lone_scores(settled, stakes, chances, nodes)
        for k in kinds:
            for j in kinds:
                runner_up = weights[:, j] * (1 - beaten[j][:, k]) * settled.ways((k, j), beaten[j])
                chances[:, k] += runner_up.sum(axis=1)
                payments[:, k] += (runner_up * worth[:, j]).sum(axis=1)
        payments *= wins / np.maximum(chances, 1e-300)
    # The chance of a sale is known exactly, and scaling to it removes most of the quadrature's error.
    scale = (1 - settled.ways((), out)) / np.maximum(wins.sum(axis=1, keepdims=True), 1e-300)
    entrants = np.column_stack([settled.ways((k,), np.ones_like(out)) for k in kinds])
    values = (winning * worth).sum(axis=2)
    bidding, money = entrants * active.participation, scale * to_money
    return Yields(entrants, bidding, scale * wins, scale * efficient, money * payments, money * values, 0 * wins)


def _lone_scores(composition: Composition, stakes: Stakes, alone: FloatArray, nodes: Nodes) -> FloatArray:
    """At second prices, the reserve. With no ceiling, what she would have bid at first prices, counting on a rival."""
    rules = stakes.rules
    unbounded = (rules.procurement & (stakes.reserve < NO_RESERVE / 2))[:, None]
    scores = np.where(unbounded, 0.0, np.exp(rules.sign * stakes.reserve)[:, None])
    if not (alone * unbounded > 1e-8).any():
        return scores
    solved = composition.solve(stakes._replace(rules=replace(rules, second_price=False, rival_exists=True)), nodes)[0]
    return np.where(unbounded, np.exp(rules.sign * solved.signed_log_bids) @ nodes.weights, scores)


@dataclass(frozen=True, eq=False)
class Prospects:
    """An entrant of type k expects ∫ᵣ (1 - Fₖ(s)) ψ(s) ds if the best score wins; ψ depends on who else enters.

    `ranks` [row, type, point] is Fₖ on a grid of scores, and `weights` holds (1 - Fₖ) ds there, in money.
    """

    ranks: FloatArray
    weights: FloatArray
    rules: Rules

    @classmethod
    def of(cls, stakes: Stakes, boosts: FloatArray, nodes: Nodes) -> "Prospects":
        signed_logs, probits, reserve, rules = stakes
        at_nodes = active_types(signed_logs, probits, reserve, nodes).signed_logs
        grid, sign = np.sort(at_nodes.reshape(len(reserve), -1), axis=1).clip(reserve[:, None]), rules.sign
        unbounded = rules.procurement & (reserve < NO_RESERVE / 2)
        grid = np.column_stack([np.where(unbounded, grid[:, 0], reserve), grid])
        ranks = special.ndtr(
            np.stack([interpolate(grid, curve, probits) for curve in signed_logs.swapaxes(0, 1)], axis=1)
        )
        amounts = np.pad(sign * np.exp(sign * grid), [(0, 0), (1, 1)], mode="edge")
        widths = (amounts[:, 2:] - amounts[:, :-2])[:, None] / 2 * np.exp(-sign * boosts)[:, None]
        # A contractor with no ceiling has a finite profit only if she counts on a rival.
        return cls(
            ranks, (1 - ranks) * widths, replace(rules, rival_exists=rules.rival_exists or bool(unbounded.any()))
        )

    def profits(self, composition: Composition) -> FloatArray:
        """[row, type]"""
        kinds = range(self.ranks.shape[1])
        return np.column_stack(
            [(self.weights[:, k] * composition.win_probability(k, self.ranks, self.rules)).sum(axis=1) for k in kinds]
        )
