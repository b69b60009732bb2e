"""The loops of a decision diagram, which run as plain Python or compiled.

`ite` has a unique table and a computed table that forgets, after Brace, Rudell and Bryant (1990). A node is its place
in `cells`. There stands its header, variable × `VALUES` + arity, and then its children. The terminals are 0 and 1.
"""

from explore.engines.exact.parts import DOWN, UP
from explore.engines.kernel.jit.compiler import inline
from explore.engines.kernel.jit.records import Ints, Reals

VALUES = 256  # more than any variable has
TERMINAL = 2**31 - VALUES  # the header of the terminals, which come after all variables
FRAME = 5  # words on the stack for one call: three operands, their first variable's header, and the branch in hand
ENTRY = 4  # words in the computed table: three operands and the result
UNFINISHED = -1

# The places in `state`. From DEPTH on is where an unfinished `ite` goes on.
USED, UNIQUE_MASK, COMPUTED_MASK, STEPS_LEFT, DEPTH, HELD, TEST, YES, NO = range(9)


@inline
def _mixed(code: int, word: int) -> int:
    """A hash that stays below 2^63, so that Python and compiled code agree on it."""
    return ((code + word) * 1_597_334_677 >> 17) & 0x7FFFFFFF


@inline
def _slot(cells: Ints, unique: Ints, mask: int, node: int) -> int:
    """Where the unique table has a node like this one, or else where it should go."""
    words, code = cells[node] % VALUES + 1, 0
    for word in range(words):
        code = _mixed(code, cells[node + word])
    while True:
        code &= mask
        other, word = unique[code], 0
        if other == 0:
            return code
        while word < words and cells[other + word] == cells[node + word]:
            word += 1
        if word == words:
            return code
        code += 1


@inline
def make(cells: Ints, unique: Ints, state: Ints, header: int, values: Ints, first: int) -> int:
    """The node whose children are the `values` from `first` on."""
    node, arity, alike = state[USED], header % VALUES, True
    cells[node] = header
    for value in range(arity):
        cells[node + 1 + value] = values[first + value]
        alike &= values[first + value] == values[first]
    if alike:
        return values[first]
    slot = _slot(cells, unique, state[UNIQUE_MASK], node)
    if unique[slot] == 0:
        unique[slot] = node
        state[USED] = node + 1 + arity
    return unique[slot]


def rehash(cells: Ints, unique: Ints, state: Ints, idle: bool) -> None:
    """Fill an empty unique table."""
    node = 2
    while node < state[USED] and not idle:
        unique[_slot(cells, unique, state[UNIQUE_MASK], node)] = node
        node += 1 + cells[node] % VALUES


def ite(cells: Ints, unique: Ints, computed: Ints, stack: Ints, values: Ints, state: Ints, idle: bool) -> int:
    """If `TEST` then `YES` else `NO`, or UNFINISHED if the steps run out. A step makes at most one node."""
    if idle:
        return UNFINISHED
    depth, held, test, yes, no = state[DEPTH], state[HELD], state[TEST], state[YES], state[NO]
    mask = state[COMPUTED_MASK]
    while True:
        yes, no = UP if yes == test else yes, DOWN if no == test else no
        if test == UP or yes == no:
            result = yes
        elif test == DOWN:
            result = no
        elif yes == UP and no == DOWN:
            result = test
        else:
            if no == DOWN and yes < test:
                test, yes = yes, test
            elif yes == UP and no < test:
                test, no = no, test
            entry = ENTRY * (_mixed(_mixed(_mixed(0, test), yes), no) & mask)
            if computed[entry] == test and computed[entry + 1] == yes and computed[entry + 2] == no:
                result = computed[entry + 3]
            elif state[STEPS_LEFT] <= 0:
                state[DEPTH], state[HELD], state[TEST], state[YES], state[NO] = depth, held, test, yes, no
                return UNFINISHED
            else:
                state[STEPS_LEFT] -= 1
                stack[depth], stack[depth + 1], stack[depth + 2] = test, yes, no
                stack[depth + 3], stack[depth + 4] = min(cells[test], cells[yes], cells[no]), 0
                depth += FRAME
                result = UNFINISHED
        while True:
            if depth == 0:
                return result
            test, yes, no, header = stack[depth - 5], stack[depth - 4], stack[depth - 3], stack[depth - 2]
            if result == UNFINISHED:
                break
            values[held] = result
            held += 1
            stack[depth - 1] += 1
            if stack[depth - 1] < header % VALUES:
                break
            held -= header % VALUES
            depth -= FRAME
            result = make(cells, unique, state, header, values, held)
            entry = ENTRY * (_mixed(_mixed(_mixed(0, test), yes), no) & mask)
            computed[entry], computed[entry + 1], computed[entry + 2], computed[entry + 3] = test, yes, no, result
        branch = 1 + stack[depth - 1]
        test = cells[test + branch] if cells[test] == header else test
        yes = cells[yes + branch] if cells[yes] == header else yes
        no = cells[no + branch] if cells[no] == header else no


def collect(cells: Ints, found: Ints, count: int, marks: Ints, idle: bool) -> int:
    """Add to the first `count` of `found` all that they lead to, marking each, and give the new count."""
    done = 0
    while done < count and not idle:
        node = found[done]
        done += 1
        for place in range(node + 1, node + 1 + cells[node] % VALUES):
            if marks[cells[place]] == 0:
                marks[cells[place]] = 1
                found[count] = cells[place]
                count += 1
    return count


def copy(cells: Ints, unique: Ints, state: Ints, nodes: Ints, count: int, new: Ints, values: Ints, idle: bool) -> None:
    """Make each of the `nodes` again, children first, over what is `new` in place of its children."""
    for index in range(0 if idle else count):
        node = nodes[index]
        for value in range(cells[node] % VALUES):
            values[value] = new[cells[node + 1 + value]]
        new[node] = make(cells, unique, state, cells[node], values, 0)


def weigh(
    cells: Ints, nodes: Ints, count: int, rows: Ints, chances: Reals, held: Reals, reach: Reals, idle: bool
) -> None:
    """For the `nodes`, children first: the mean of what the terminals have `held`, and the chance to `reach` each.

    `chances` has that of each value of each variable, in the place of the header that has this value for its arity.
    """
    for row in range(2, 0 if idle else count):
        node = nodes[row]
        for value in range(cells[node] % VALUES):
            held[row] += chances[cells[node] // VALUES * VALUES + value] * held[rows[cells[node + 1 + value]]]
    for row in range(0 if idle else count - 1, 1, -1):
        node = nodes[row]
        for value in range(cells[node] % VALUES):
            reach[rows[cells[node + 1 + value]]] += chances[cells[node] // VALUES * VALUES + value] * reach[row]
