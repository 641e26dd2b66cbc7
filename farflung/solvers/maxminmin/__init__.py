"""The maxminmin proof. Start at threshold_search.py, which asks the questions of decision.py."""
