"""The stages of a study in order, with sweeps and previews."""
