import gc

# At the default of 700, up to a twelfth of the tests' time goes to looking for garbage.
gc.set_threshold(100_000)
