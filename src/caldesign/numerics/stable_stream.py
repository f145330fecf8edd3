"""Random numbers that no upgrade of numpy changes, for choices that are part of the stored format.

numpy keeps `SeedSequence` and a bit generator's raw output the same for ever, but not what `Generator` makes of them.
These methods give what those of numpy 2.0 to 2.4 do.
"""

import numpy as np

from caldesign.numerics.arrays import Indices


class StableStream:
    def __init__(self, seed: np.random.SeedSequence) -> None:
        self._seed, self._bits = seed, np.random.PCG64(seed)
        self._spare = np.empty(0, dtype=np.int64)

    def child(self) -> "StableStream":
        return StableStream(self._seed.spawn(1)[0])

    def integers(self, high: Indices | int, size: tuple[int, ...]) -> Indices:
        """Return whole numbers below `high`, a power of two under 2³¹: the top bits of a word each. 1 takes none."""
        limits, numbers = np.broadcast_to(high, size), np.zeros(size, dtype=np.int64)
        drawn = limits > 1
        numbers[drawn] = self._words(int(drawn.sum())) * limits[drawn] >> 32
        return numbers

    def permutation(self, count: int) -> Indices:
        """Shuffle range(count) by Fisher and Yates's method, drawing each index by masking a word until it fits."""
        order, last = list(range(count)), count - 1
        while last > 0:
            # Each index takes at least one word, so none of these is left over.
            for word in self._words(last).tolist():
                if (other := word & ((1 << last.bit_length()) - 1)) <= last:
                    order[last], order[other] = order[other], order[last]
                    last -= 1
        return np.array(order)

    def _words(self, count: int) -> Indices:
        """Return the next 32-bit words: the low half of each raw number, and then its high half."""
        raw = self._bits.random_raw(max(count - len(self._spare) + 1, 0) // 2)
        halves = np.column_stack([raw & np.uint64(2**32 - 1), raw >> np.uint64(32)]).astype(np.int64)
        words = np.concatenate([self._spare, halves.ravel()])
        self._spare = words[count:]
        return words[:count]
