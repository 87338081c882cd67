"""The tuning of the search, and the account of what it may still spend."""

from __future__ import annotations

from dataclasses import dataclass

from qchow.chow.goal import Goal


@dataclass(frozen=True)
class Tuning:
    """What the search spends where. None of this affects what a result claims.

    Seconds are those of `qchow.tensor.cost`, and `Goal.effort` multiplies them. A *round* is
    `steps` of L-BFGS under one penalty and one preconditioner, and its *gain* is the share by which
    it lowers the error. The values were chosen on benchmarks/approximation.py and search.py.
    """

    # Refitting.
    steps: int = 20
    memory: tuple[int, int] = (10, 25)  # Secant pairs. A nearly exact sum is worse conditioned.
    # Both are over the squared error, so that they fade as a fit becomes exact.
    damping: float = 0.2  # Of the preconditioner.
    penalty: float = 0.005  # On the amplitudes.
    rounds: int = 15
    least_gain: float = 4e-3  # A round that gains less ends a refit.
    exact_gain: float = 0.05  # Rounds that gain more go on for up to five times as long.
    unpenalised_gain: float = 0.015  # `least_gain` in the last approach to an exact sum.
    screening_rounds: int = 2  # From here on, each round drops the worse half of the starts.
    # Terms are fitted on a span that loses this share of their error. It adds under `least_gain`.
    truncation: float = 0.08
    catching_up: int = 4  # Rounds. A start that would not take the lead in so many is dropped.
    converged: float = 1e-7  # A round ends when no step promises this share of its value.
    direct_unknowns: int = 120  # Up to here, inverting the whole curvature pays.

    # Starts. Most new terms lie around a peak of the residual's Husimi function.
    start_norm: float = 0.2  # Of a random sum.
    start_amplitude: float = 0.1  # A new term that is smaller would hardly move.
    occupation_bias: float = 0.8  # At 1, random factors have one party's state as covariance.
    peak_samples: int = 100  # Peaks are sought among so many product states,
    peak_entries: int = 10**5  # unless they have more entries than these,
    peak_steps: int = 5  # by so many steps of power iteration.
    peak_spread: float = 0.5  # Of a new term's factors around a peak.
    perturbations: tuple[float, float] = (0.3, 1.0)  # The range of a restart's move of the factors,
    splits: tuple[float, float] = (0.01, 0.3)  # and of that which parts the halves of a term.

    # Restarts. Each pair is for terms of up to three distinct factors, and for terms of more.
    batch_step_seconds: tuple[float, float] = (4e-4, 1.5e-3)  # As many run together as this allows,
    most_starts: tuple[int, int] = (8, 16)  # but no more than these.
    restart_terms: tuple[int, int] = (8, 20)  # With more terms, perturbed starts hardly ever win,
    random_start_terms: int = 6  # and with more than these, nor do random ones.

    # Greedy updates.
    greedy_seconds: float = 60.0
    exact_greedy_seconds: float = 4.0  # An exact sum has other methods, so these give up sooner.
    patience_seconds: float = 0.5  # Past this, they go on only while their goal is in sight.
    slow_round_seconds: float = 0.02  # With slower rounds, work that is seldom of use is left out.
    sudden_fall: float = 5.0  # On smooth states, one term lowers the error by a smaller factor.
    checked_levels: int = 8  # On so few, they compete with any structure that is not minimal.
    update_gain: float = 0.01  # Their `least_gain`. Later updates refit the same terms further.
    usual_rounds: int = 7  # For one update.
    optimism: float = 1.5  # The error may yet fall this much faster than it has.
    # For simpler kinds: after a gradual fall of the error, and after a sudden one, as to noise.
    kinds_seconds: tuple[float, float] = (0.02, 0.3)

    # Basin hopping, for a sum that may be the answer.
    hopping_share: float = 0.4  # Of the seconds that led to the sum,
    hopping_seconds: tuple[float, float] = (0.25, 0.6)  # but at least these.
    agreements: int = 3  # Batches of restarts that come back to the sum, and so end it.
    final_gain: float = 4e-4  # Its `least_gain`.
    final_factor: float = 1.3  # The most by which it lowers the error.
    overshoot: float = 1.05  # By how much its last step may pass that mark.

    # Multistart with pruning.
    multistart_seconds: float = 60.0
    retry_seconds: float = 2.4  # For an exact sum, once every number of terms has had one start.
    noisy_seconds: float = 1.5  # For a sum under noise.
    random_seconds: float = 0.5  # For an exact sum in what looks like a random tensor.
    generic_seconds: float = 4.0
    # Penalties for terms of amplitude 1. The first suits large tensors. Small ones have fewer spare
    # parameters, and each weaker penalty frees some that the others hold in a local minimum.
    pruning_strengths: tuple[float, ...] = (0.12, 0.03, 0.06, 0.01)
    pruned: float = 0.02  # A penalty has removed a term that is this share of the largest.
    cancels: float = 1.5  # A term of this many times its overlap with the tensor cancels others,
    most_regrowths: int = 4  # and such terms are replaced so many times.
    rounds_per_start: int = 65
    most_retries: int = 30
    random_by_chance: int = 8  # Levels. On so few, a short sum can have a random state's spectrum.
    few_unknowns: int = 300  # A sum with so few is finished by Newton's method,
    valley_steps: int = 100  # in so many steps.
    many_unknowns: int = 900  # A sum with more is too large to be tried over and over.
    generic_starts: int = 8  # For each number of terms of a generic sum that is not large.
    spares: float = 1.25  # A start has this many times the terms that are expected, and one more.
    # A large generic sum with no parameter to spare converges ten times as slowly. So it gets more
    # terms by these factors: for a random tensor, and for one with structure.
    generic_spares: tuple[float, float] = (1.05, 1.15)
    # A sum is taken only if it fits this many times more closely than a greedy one of its length.
    # Lesser gains come by chance, and would make the number of terms erratic in `tol`.
    marked_gain: float = 12.0
    stalled_error: float = 0.25  # A third of the greedy terms leaves more if all are of like size.

    # Whitening.
    white_condition: float = 3.0  # A flattening with this condition number needs none.
    most_whitenings: int = 5
    whitening_share: float = 0.8  # Of the way to a flat spectrum. A full step overshoots.
    skew: float = 0.3  # Of the random basis in which a retry runs.

    # Continuation.
    continuation_gain: float = 1e-3  # Its `least_gain`.
    # A fresh search competes if the state has less fidelity with the last, or if the error rises
    # by more than the state explains. It wins if it is closer by the last factor.
    least_fidelity: float = 0.7
    worsening: float = 1.5
    restart_gain: float = 1.1
    parting: float = 0.03  # Repeated factors are moved so far apart, or they would stay together.

    # The closest product state.
    samples: tuple[int, int] = (200, 5000)  # The range of the number of random starts,
    sampled_entries: int = 2 * 10**6  # which have these entries in all.
    survivors: tuple[int | None, ...] = (None, 64, 16, 4)  # Ever fewer of the best go on,
    power_steps: int = 25  # each time for so many steps of power iteration,
    shift: float = 0.5  # with this shift.
    finishing_steps: int = 200  # Of L-BFGS.


TUNING = Tuning()


class TimeBudget:
    """Seconds of the cost model. The clock is never read, so results repeat exactly."""

    def __init__(self, goal: Goal, seconds: float) -> None:
        self.goal, self.seconds, self.spent = goal, seconds * goal.effort, 0.0

    @property
    def left(self) -> float:
        return self.seconds - self.spent

    @property
    def overdrawn(self) -> bool:
        """Whether even the work in hand must stop. It may exceed the budget by half."""
        return self.spent > 1.5 * self.seconds

    def limit(self, seconds: float, at_least: float = 0.0) -> None:
        """Lower the budget to these `seconds`, which the goal's effort scales."""
        self.seconds = min(self.seconds, max(seconds * self.goal.effort, at_least))

    def spend(self, seconds: float) -> None:
        """Enter some work in the account, and report the progress."""
        self.spent += seconds
        self.goal.report("searching", min(1.0, self.spent / self.seconds))
