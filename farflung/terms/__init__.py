"""The terms of objectives and rules, one to a file. core/term.py says what each must provide."""
