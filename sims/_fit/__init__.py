"""What `cstl fit` does with two tables."""
