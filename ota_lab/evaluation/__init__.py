"""Playing controllers, here or on other processes, and keeping what happened."""
