"""Tabu search on any goal, rows and range of counts. It compiles only when one needs it."""
