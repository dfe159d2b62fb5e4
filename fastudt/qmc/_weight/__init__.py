"""From the fields to the weight: the only place that knows determinants and their powers."""
