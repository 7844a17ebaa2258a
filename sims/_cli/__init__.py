"""The commands cstl, cstl-sim and cstl-report."""
