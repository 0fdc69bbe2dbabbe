"""Linear systems, with no converter in mind: responses, norms and margins."""
