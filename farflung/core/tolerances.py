"""Every tolerance, with its unit and its reason."""

# Share of the value. What "optimal" promises.
PROOF_TOLERANCE = 1e-6
