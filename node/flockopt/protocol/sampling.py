"""The rounds in which agents sample their state, which all know in advance."""


def next_sample(after: int, rounds: int, every: int | None) -> int:
    """By default 16 in each doubling, which suits a logarithmic axis."""
    stride = every or min(1024, 1 << max(0, after.bit_length() - 5))
    return min(rounds, after - after % stride + stride)
