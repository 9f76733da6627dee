"""The best subnetwork within a budget, and reliability allocation."""
