"""From a planner's run to advice for travellers: when to leave, and by which way."""
