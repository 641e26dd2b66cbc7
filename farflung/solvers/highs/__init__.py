"""Everything that drives HiGHS."""
