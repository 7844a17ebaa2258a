"""The study framework. The names here are what a setting or method of your own is written with.

config -> plan -> executor -> store -> summary -> report
"""

from sims._contracts import Draw, Estimate, Method, NotApplicable, Setting, Streams

__all__ = ["Draw", "Estimate", "Method", "NotApplicable", "Setting", "Streams"]
