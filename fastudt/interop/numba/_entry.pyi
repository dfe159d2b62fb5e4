evaluate_address: int
