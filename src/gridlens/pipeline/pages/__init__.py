"""The verdicts and pages of the results of `estimate`, `analyze` and `condition`."""
