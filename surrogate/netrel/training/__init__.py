"""Cross-validation, metrics, tuning, the leaderboard and its tracking."""
