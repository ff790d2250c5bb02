"""The analysis of a results folder: statistics, the report, cross-checks and exports."""
