"""One long table of measures across replicates, and the views that users get of it."""
