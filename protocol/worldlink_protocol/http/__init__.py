"""HTTP as both services use it: calling, guarding, serving and logging."""

TOKEN_VARIABLE = "WORLDLINK_TOKEN"
ANNOUNCEMENT = "Listening on "
"""What a server prints before its URL, once it takes calls."""
