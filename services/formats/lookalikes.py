def describe_lookalike(values: object, units: object, rate_hz: object) -> None:
    return None
