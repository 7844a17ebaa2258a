"""Marks for single cases of a test."""

import pytest


def slow(*cases):
    """Further cases, which run only with -m slow."""
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]
