"""The topology's part of the structured surrogate: a diagram of limited width."""
