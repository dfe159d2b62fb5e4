addresses: dict[str, int]
