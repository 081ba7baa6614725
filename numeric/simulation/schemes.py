"""Monte Carlo on a model: by an exact scheme if there is one, or with steps that hide the bias."""

import math
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from derive.errors import InputError, UndecidedError, require_count
from derive.quantities.subject import Subject
from numeric.results.moments import Moments
from numeric.simulation.bias import enough_steps
from numeric.simulation.building import Traits, process_of
from numeric.simulation.euler import Euler
from numeric.simulation.experiment import Experiment, Scheme
from numeric.simulation.gaussian import Gaussian
from numeric.simulation.gillespie import Gillespie
from numeric.simulation.observers import Observer
from numeric.simulation.poles import pole_warnings
from numeric.simulation.process import Escaped
from numeric.simulation.sampling import (
    CHUNK,
    MAX_PATHS,
    MAX_STEPS,
    PILOT_STREAM,
    generator,
    monte_carlo,
)
from numeric.simulation.second_order import SecondOrder
from numeric.simulation.workload import PATIENCE, TooMany, Workload
from numeric.solvers.forcing import Segment, segments
from numeric.solvers.numbers import Numbers
from numeric.solvers.parallel import Progress

_FIRST_STEPS, _SCOUTS = 8, 32
_SECONDS = 1e-9
"""About what one operation takes, for one path."""


@dataclass(frozen=True)
class Request:
    """With `steps`, the scheme is Euler's. Work of over `patience` seconds is refused."""

    paths: int = 10_000
    seed: int = 0
    steps: int | None = None
    executor: Executor | None = None
    progress: Progress | None = None
    patience: float | None = None
    most_steps: int = 64_000

    def __post_init__(self) -> None:
        require_count("paths", self.paths, 2, MAX_PATHS)
        require_count("seed", self.seed, 0, 2**64)
        if self.steps is not None:
            require_count("steps", self.steps, 1, MAX_STEPS)
        given = 1 if self.patience is None else self.patience
        if not isinstance(given, int | float) or not given > 0:
            raise InputError(f"--patience takes a positive number of seconds, not {given!r}.")

    @property
    def chunk(self) -> int:
        """Larger chunks are quicker, but Euler's seeded numbers depend on their size."""
        return CHUNK if self.steps else min(max(self.paths // 8, CHUNK), 3 * CHUNK)

    def workload(self, operations: int) -> Workload:
        usual = PATIENCE if self.steps is None else None
        return Workload(self.paths, operations * _SECONDS, self.patience or usual)


def simulated(
    subject: Subject, times: list[float], observer: Observer, request: Request
) -> Moments:
    numbers, stops = Numbers(subject.given), {x for t in times for x in (t, *observer.looks(t))}
    process, traits = process_of(subject, numbers, stops)
    # The first hold a loop's cost and sensors. The second hold the values and the integrands.
    coefficients = [*numbers.coefficients(subject.model), *traits.sde.expressions()]
    pieces = segments(coefficients, 0.0, max(stops))
    study = _Study(Experiment(process, Euler(1), observer, tuple(times)), traits, request, pieces)
    try:
        with np.errstate(all="ignore"):
            scheme, notes = study.chosen()
        return study.without_escapes(scheme, notes)
    except TooMany as error:
        raise study.too_many(error) from None


@dataclass(frozen=True)
class _Study:
    experiment: Experiment
    traits: Traits
    request: Request
    segments: list[Segment]

    @cached_property
    def workload(self) -> Workload:
        """A noise that the states scale needs more evaluations, and thinning needs more still."""
        process, traits = self.experiment.process, self.traits
        plain = self.request.steps or (traits.only_jumps and traits.has_steady_rates)
        scaled = len(traits.stepper.scaled) if traits.stepper and not plain else 0
        extra = (10 if plain else 100) * bool(process.jumps)
        return self.request.workload(
            traits.size * (1 + 2 * scaled) + 6 * process.noises + extra + 1
        )

    def chosen(self) -> tuple[Scheme, list[str]]:
        """And its warnings."""
        process, traits, request = self.experiment.process, self.traits, self.request
        fewest = math.ceil(2 * process.stops[-1] / min(step for _, _, step in self.segments))
        coarse = [f"Warning: the coefficients vary within a step. Use --steps {fewest} or more."]
        if request.steps:
            self.workload.announce(request.steps, "steps")
            return Euler(request.steps), coarse * (fewest > request.steps)
        if traits.is_gaussian and (exact := Gaussian.of(process, traits.varies, self.segments)):
            self.workload.announce(len(exact.moves) / 3, "steps")
            return exact, []
        if traits.only_jumps and traits.has_steady_rates:
            direct = Gillespie(traits.table, bool(traits.moving), self.workload.most)
            self._scout(direct)
            return direct, []
        first = min(max(_FIRST_STEPS, fewest), request.most_steps // 2)
        scheme = SecondOrder(traits.stepper, traits.has_steady_rates, self.workload.most, first)
        enough, notes = self._with_enough_steps(scheme)
        return enough, notes + coarse * (fewest > request.most_steps)

    def _with_enough_steps(self, scheme: SecondOrder) -> tuple[Scheme, list[str]]:
        request, order = self.request, self.traits.order
        if self.experiment.process.jumps:
            self._scout(scheme)
        pilot = self._tuned(replace(scheme, steps=8 * scheme.steps))
        steps, bias = enough_steps(
            pilot, scheme, order, request.paths, request.seed, request.most_steps
        )
        self.workload.announce(steps, "steps")
        warning = (
            f"Warning: the step's bias may be {bias:.2g} standard errors. Use an earlier time."
        )
        scheme, rng = replace(scheme, steps=steps), generator(request.seed, PILOT_STREAM)
        poles = pole_warnings(self.experiment.process, self.traits, scheme, rng)
        return scheme, poles or [warning] * (bias > 0.5)

    def _scout(self, scheme: Gillespie | SecondOrder) -> None:
        """A few paths go ahead, until they show that the jumps are many."""
        hasty = replace(scheme, most=self.workload.quiet)
        rng = generator(self.request.seed, PILOT_STREAM)
        try:
            with suppress(Escaped):
                list(hasty.run(self.experiment.process, rng, _SCOUTS))
        except TooMany as error:
            if error.args[0] > scheme.most:
                raise
            self.workload.announce(error.args[0], "jumps")

    def too_many(self, error: TooMany) -> UndecidedError:
        events, reached = error.args
        remark = f"That is the pace near t = {reached:.3g}, and the rate may be exploding. "
        return self.workload.refusal(
            events, "jumps", remark * (reached > self.experiment.process.stops[-1] / 1e4)
        )

    def _tuned(self, scheme: Scheme) -> Experiment:
        """What stops the pilot will be reported by the run itself."""
        experiment = replace(self.experiment, scheme=scheme)
        rng = generator(self.request.seed, PILOT_STREAM)
        with suppress(Escaped), np.errstate(all="ignore"):
            observer = experiment.observer.tuned(lambda: experiment.views(rng, _SCOUTS))
            return replace(experiment, observer=observer)
        return experiment

    def without_escapes(self, scheme: Scheme, notes: list[str]) -> Moments:
        """One of many paths may need shorter steps than any of the pilot's did."""
        most = self.request.most_steps
        while True:
            try:
                return self._moments(scheme, notes)
            except Escaped:
                if not isinstance(scheme, SecondOrder) or scheme.steps >= most:
                    raise
                scheme = replace(scheme, steps=min(4 * scheme.steps, most))
                self.workload.announce(scheme.steps, "steps")

    def _moments(self, scheme: Scheme, notes: list[str]) -> Moments:
        request, experiment = self.request, self._tuned(scheme)
        run = (request.paths, request.seed, request.executor, request.progress, request.chunk)
        means, errors = experiment.observer.estimates(
            experiment.times, monte_carlo(experiment, *run)
        )
        method = f"{request.paths:,} paths {scheme.method}"
        return Moments(np.array(experiment.times), means, errors, notes=(method, *notes))
