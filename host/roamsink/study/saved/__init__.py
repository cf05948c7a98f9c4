"""What a study saves beside its results, for a report to draw from."""
