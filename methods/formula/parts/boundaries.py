"""The surfaces that a formula's comparisons draw: those that bound its support, and those where it changes branch."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from integray.methods.formula import functions, operations
from integray.methods.formula.compiler import Formula
from integray.methods.formula.parts.conditions import Conditions
from integray.methods.formula.tape import Term
from integray.methods.formula.translator import Condition

MOST_BOUNDS = 1024
_MOST_SWITCHES = 3
_SWITCHES_AT_ZERO = (np.abs, np.sign, functions.ELEMENTWISE["heaviside"][0])


@dataclass(frozen=True)
class Bounds:
    """The formula is 0 unless all these margins are positive, or for a union, unless one of them is."""

    margins: Formula
    is_union: bool


class Boundaries(Conditions):
    """A tape makes one program, so each of these is good for one question."""

    def bounds(self, field: str) -> Bounds | None:
        if len(self.results) > 1 or self.results[0].shape or field == "log_integrand":
            return None
        (result,) = self.results
        condition = self.conditions.get(result.slot)
        if field == "limit_state":
            condition = Condition("less", result, sides=(result, self.tape.constant(0)))
        margins = self._all_of(condition, holds=True) if condition else self._of_factors(result)
        is_union = not margins
        if is_union and condition:
            margins = [self._apply(np.negative, margin) for margin in self._all_of(condition, holds=False)]
        if not 0 < sum(math.prod(margin.shape) for margin in margins) <= MOST_BOUNDS:
            return None
        return Bounds(self.formula(margins), is_union)

    def switches(self) -> Formula | None:
        """Return the numbers at whose zeros the formula has a kink or a jump, if it has a few."""
        found: dict[int, Term] = {}
        seen = set()
        waiting = list(self.results)
        while waiting:
            term = waiting.pop()
            if term.slot not in seen and term.constant is None:
                seen.add(term.slot)
                found |= {switch.slot: switch for switch in self._switches_of(term)}
                waiting += self.tape.origin(term)[1]
        switches = [switch for switch in found.values() if switch.constant is None and not switch.is_complex]
        if not 0 < sum(math.prod(switch.shape) for switch in switches) <= _MOST_SWITCHES:
            return None
        return self.formula(switches)

    def _switches_of(self, term: Term) -> list[Term]:
        step, parts = self.tape.origin(term)
        condition = self.conditions.get(term.slot)
        if condition and condition.operator.startswith(("greater", "less")):
            return [self._difference(*condition.sides)]
        if step in (np.maximum, np.minimum, np.clip):
            return [self._difference(parts[0], other) for other in parts[1:]]
        if step in _SWITCHES_AT_ZERO:
            return [parts[0]]
        return []

    def _all_of(self, condition: Condition, holds: bool) -> list[Term]:
        """Return margins that are all positive just where the condition holds, or fails; none if there are no such."""
        operator, parts = condition.operator, condition.parts
        if operator == "not":
            return self._all_of(parts[0], not holds)
        if operator in (("and", "all") if holds else ("or", "any")):
            groups = [self._all_of(part, holds) for part in parts]
            return list(itertools.chain(*groups)) * all(groups)
        if not operator.startswith(("greater", "less")):
            return []
        larger, smaller = condition.sides[:: 1 if operator.startswith("greater") == holds else -1]
        if self._has_choices(larger, "max") or self._has_choices(smaller, "min"):
            return []
        step, bases = self.tape.origin(smaller)
        if step is np.square and larger.constant is not None and np.all(larger.constant > 0):
            larger, smaller = self._apply(np.sqrt, larger), self._apply(np.abs, bases[0])
        pairs = itertools.product(self._choices(larger, "min"), self._choices(smaller, "max"))
        return [self._difference(*pair) for pair in itertools.islice(pairs, MOST_BOUNDS + 1)]

    def _has_choices(self, term: Term, extreme: str) -> bool:
        return len(self._choices(term, extreme)) > 1

    def _of_factors(self, term: Term) -> list[Term]:
        """Return the margins of the conditions that multiply a term."""
        step, parts = self.tape.origin(term)
        if term.slot in self.conditions:
            return self._all_of(self.conditions[term.slot], holds=True)
        if step is np.multiply or step is operations.reduction("prod"):
            return [margin for part in parts for margin in self._of_factors(part)]
        if step is np.divide:
            return self._of_factors(parts[0])
        if step is functions.where and parts[0].slot in self.conditions:
            for holds, other in ((True, parts[2]), (False, parts[1])):
                if other.constant is not None and not other.constant.any():
                    return self._all_of(self.conditions[parts[0].slot], holds)
        return []
