"""Good selections without a proof. Private."""
