"""Counter-based random numbers: each is a hash of the history, the stream and its position in the stream.

So a history is the same whichever thread runs it, and an element's draws do not depend on what else the design holds.
The hash is the finaliser of SplitMix64: Steele, Lea and Flood (2014). It needs integers that wrap round, so these
functions only run compiled.
"""

import hashlib

import numpy as np

from explore.engines.kernel.jit.compiler import inline
from explore.engines.kernel.machine import Machine

_GOLDEN_STEP = 0x9E3779B97F4A7C15 - 2**64
_ONE = 1023 << 52  # the bits of 1.0


def key_of(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(errors="replace"), digest_size=8).digest(), "little", signed=True)


@inline
def scramble(value: int) -> int:
    bits = np.uint64(value)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


@inline
def uniform_at(key: int, position: int) -> float:
    """Strictly between 0 and 1."""
    bits = scramble(key + (position + 1) * _GOLDEN_STEP) & (2**52 - 1)
    return np.int64(bits | _ONE).view(np.float64) - (1 - 2.0**-53)


@inline
def uniform(m: Machine, stream: int) -> float:
    position = m.stream_position[stream]
    m.stream_position[stream] = position + 1
    return uniform_at(m.stream_key[stream] ^ m.history_key, position)
