"""The kinds of term. An objective is a weighted sum of terms."""
