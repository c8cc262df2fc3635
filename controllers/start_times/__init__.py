"""One start time for each group of travellers, judged after everybody has adapted to it."""
