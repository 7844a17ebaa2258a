"""Loading, describing, copying and seeding the code that users plug in."""
