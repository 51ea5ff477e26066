"""One model's filters for many symbols, with their states in one array."""

import numpy as np

from estimators.arrays import Floats, Ints, Records
from estimators.spread.stack import Stack, StackableFit, is_stackable
from operators.spread.tracker import Filter


class Filters:
    """A seated filter's `state` is a view of its row, so a checkpoint of its tracker is always up to date."""

    def __init__(self, places: int) -> None:
        self._places = places
        self._stacks: dict[type[StackableFit], Stack] = {}
        self._stacked: dict[int, Filter] = {}
        self._alone: dict[int, Filter] = {}

    def seat(self, place: int, member: Filter) -> None:
        """Take up a filter, and do so again whenever its fit changes."""
        self.vacate(place)
        if not isinstance(fit := member.fit, StackableFit) or not is_stackable(fit):
            if fit is not None:
                self._alone[place] = member
            return
        parameters, state = fit.parameters(), member.state
        stack = self._with_room(type(fit), len(parameters), state)
        stack.parameters[place, : len(parameters)], stack.states[place, : len(state)] = parameters, state
        stack.sizes[place] = len(parameters), len(state)
        member.state, self._stacked[place] = stack.states[place, : len(state)], member

    def vacate(self, place: int) -> None:
        self._alone.pop(place, None)
        if self._stacked.pop(place, None):
            for stack in self._stacks.values():
                stack.sizes[place] = 0

    def update(self, spans: Ints, rows: Records, out: Floats) -> None:
        """Step each span's filter. The rows of `out` are left as they are where there is no fit."""
        for kind, stack in self._stacks.items():
            kind.update_stack(stack, spans, rows, out)
        for place, first, end in spans.tolist() if self._alone else ():
            if (member := self._alone.get(place)) and member.fit:
                member.fit.update(member.state, rows[first:end], out[first:end])

    def _with_room(self, kind: type[StackableFit], parameters: int, state: Records) -> Stack:
        old = self._stacks.get(kind) or self._blank(0, 0, state.dtype)
        had_parameters, had_state = old.parameters.shape[1], old.states.shape[1]
        if parameters <= had_parameters and len(state) <= had_state:
            return old
        widths = max(had_parameters, parameters * 9 // 8), max(had_state, len(state) * 3 // 2)
        new = self._stacks[kind] = self._blank(*widths, state.dtype)
        used = np.flatnonzero(old.sizes[:, 0])
        new.parameters[used, :had_parameters], new.states[used, :had_state] = old.parameters[used], old.states[used]
        new.sizes[:] = old.sizes
        for place in used.tolist():
            self._stacked[place].state = new.states[place, : new.sizes[place, 1]]
        return new

    def _blank(self, parameters: int, state: int, dtype: np.dtype) -> Stack:
        places = self._places
        return Stack(np.zeros((places, parameters)), np.zeros((places, state), dtype), np.zeros((places, 2), np.int64))
