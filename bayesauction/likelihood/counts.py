"""The chance of an auction's number of bids with nothing known of the bids, over its state and its heterogeneity."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesauction.likelihood.reading import READ
from bayesauction.likelihood.tables import EquilibriumTables
from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend, is_symbolic, length, static_shape
from bayesauction.numerics.interpolation import COVERING, MOVING_AVERAGE, RESAMPLE
from bayesauction.numerics.turns import cached_property

_RAREST = 1e-13
_LONGEST_STEP = 0.02
_FURTHEST_RESERVE = 25.0


class Score(NamedTuple):
    """For each auction: the log density, the posterior over its states, and one draw of its state and shift."""

    log_density: Array
    state_posterior: Array
    choice: Array
    shift: Array


def over_states(log_joint: Array, uniforms: FloatArray | None) -> tuple[Score, FloatArray]:
    """Sum an array [auction, choice] over the choices. A draw returns what it leaves of each uniform number."""
    xp = backend(log_joint)
    total = log_joint[:, 0] if static_shape(log_joint)[1] == 1 else xp.logsumexp(log_joint, axis=1)
    if is_symbolic(log_joint):
        return Score(total, None, None, None), np.zeros(0)
    posterior = np.exp(log_joint - total[:, None])
    if uniforms is None:
        return Score(total, posterior, None, None), np.zeros(0)
    choice, rest = _draw(posterior, uniforms)
    return Score(total, posterior, choice, np.zeros(len(total))), rest


def _draw(weights: FloatArray, uniforms: FloatArray) -> tuple[IntArray, FloatArray]:
    totals, rows = np.cumsum(weights, axis=1), np.arange(len(weights))
    marks = uniforms * totals[:, -1]
    drawn = np.minimum((totals < marks[:, None]).sum(axis=1), weights.shape[1] - 1)
    return drawn, np.nan_to_num(
        np.clip(1 - (totals[rows, drawn] - marks) / np.maximum(weights[rows, drawn], 1e-300), 0, 1)
    )


@dataclass(frozen=True, eq=False)
class Counts:
    """`log_chances` are [equilibrium, column], and each auction reads one of the `columns`."""

    tables: EquilibriumTables

    def at_least(self, count: int) -> Array:
        """A column of the log chance of that many bids or more."""
        if count == 0:
            return self.tables.zeros()
        fewer = self.tables.log_count_probability(np.arange(count))
        xp = backend(fewer)
        return xp.log(xp.maximum(1 - xp.exp(fewer).sum(axis=1, keepdims=True), _RAREST))

    def given_heterogeneity(self, log_chances: Array, columns: Array, first: int) -> Array:
        """[auction, choice], at no heterogeneity, for the `first` auctions."""
        tables = self.tables
        relative = tables.reserves[:, None] - tables.state_locations
        positions = tables.reserve_positions(relative[:first], tables.states.index[:first])
        return self._read(tables.by_equilibrium(log_chances, -1), positions, columns, first)

    def score(self, log_chances: Array, columns: Array, uniforms: FloatArray | None = None, first: int = 0) -> Score:
        """Pr(n) = Σ p(state) ∫ p(η) Pr(n | state, η) dη, for all auctions or only the `first`."""
        tables, unseen, first = self.tables, self.tables.market.heterogeneity, first or self.tables.auctions
        log_weights = tables.states.log_weights[:first]
        # Without a reserve, heterogeneity has no bearing on who bids.
        if unseen is None or tables.reserve_axis is None:
            score, rest = over_states(self.given_heterogeneity(log_chances, columns, first) + log_weights, uniforms)
            return score if unseen is None or uniforms is None else score._replace(shift=unseen.quantile(rest))
        chances, positions = self._by_reserve(log_chances), self._positions[:first]
        xp, weights = backend(chances, unseen.scale), unseen.log_weights(self._shifts)
        averaged = xp.log(MOVING_AVERAGE(chances, backend(weights).exp(weights))[0] + 1e-300)
        by_state = averaged.reshape((*tables.shape[:2], -1, length(self._steps)))
        score, rest = over_states(
            self._read(by_state.swapaxes(2, 3), positions, columns, first) + log_weights, uniforms
        )
        if uniforms is None:
            return score
        return score._replace(shift=self._drawn_shifts(chances, np.exp(weights), score.choice, columns, rest))

    def _read(self, log_chances: Array, positions: Array, columns: Array, first: int) -> Array:
        tables, nowhere = self.tables, np.zeros(first)
        states, bounds = tables.states.index[:first], backend(log_chances).zeros_like(log_chances[..., 0])
        places = (tables.intensity_positions[:first], positions, np.zeros(states.shape), states)
        return READ(
            log_chances[..., None],
            bounds,
            *places,
            np.arange(first + 1),
            columns[:first],
            nowhere,
            nowhere + 1,
            np.ones(2),
        )[0]

    @cached_property
    def _step(self) -> float:
        unseen = self.tables.market.heterogeneity
        assert unseen is not None
        return unseen.step or min(_LONGEST_STEP, self.tables.grid.cell)

    @cached_property
    def _shifts(self) -> FloatArray:
        unseen = self.tables.market.heterogeneity
        assert unseen is not None
        half = round(unseen.reach / self._step - 0.5)
        return np.arange(-half, half + 1.0) * self._step

    @cached_property
    def _steps(self) -> Array:
        """Evenly spaced reserves, relative to values, that span those of the auctions."""
        limits = np.array([-1, 1]) * (_FURTHEST_RESERVE / self._step + 3)
        return COVERING(self.tables.extreme_reserves / self._step, limits)[0]

    @cached_property
    def _positions(self) -> Array:
        relative = self.tables.reserves[:, None] - self.tables.state_locations
        return backend(relative).clip(relative, -_FURTHEST_RESERVE, _FURTHEST_RESERVE) / self._step - self._steps[0]

    def _by_reserve(self, log_chances: Array) -> Array:
        """[state, intensity and column, reserve], at `_steps` with a margin as wide as heterogeneity reaches."""
        tables, steps, half = self.tables, self._steps, len(self._shifts) // 2
        assert tables.reserve_axis is not None
        reserves = backend(steps).arange(steps[0] - half, steps[-1] + half + 1) * self._step
        series = tables.by_equilibrium(log_chances, -1).swapaxes(2, 3).reshape((tables.curves, -1, tables.shape[2]))
        curves = np.arange(tables.curves)[:, None] + 0 * reserves.astype("int64")
        positions = tables.reserve_axis.positions(reserves + np.zeros((tables.curves, 1)), curves)
        resampled = RESAMPLE(series, positions)[0].reshape((-1, length(reserves)))
        xp = backend(resampled)
        return xp.exp(xp.minimum(resampled, 0.1))

    def _drawn_shifts(
        self, chances: FloatArray, weights: FloatArray, choice: IntArray, columns: IntArray, uniforms: FloatArray
    ) -> FloatArray:
        """Each from the equilibria nearest its auction."""
        tables, auctions = self.tables, np.arange(len(choice))
        chances = chances.reshape(*tables.shape[:2], -1, chances.shape[1])
        intensity = np.clip(np.nan_to_num(tables.intensity_positions).round().astype(int), 0, tables.shape[1] - 1)
        reserve = np.clip(np.nan_to_num(self._positions[auctions, choice]).round().astype(int), 0, len(self._steps) - 1)
        windows = np.lib.stride_tricks.sliding_window_view(chances, len(weights), axis=3)
        near = windows[tables.states.index[auctions, choice], intensity, columns, reserve]
        # A stronger reserve, relative to values, means weaker values.
        return -tables.market.rules.sign * self._shifts[_draw(near * weights + 1e-300, uniforms)[0]]
