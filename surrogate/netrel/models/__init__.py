"""The twenty regressors, the structured model, and the saved surrogate."""
