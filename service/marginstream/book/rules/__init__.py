"""The rules by which each kind of message changes an account, and by which an account becomes unresolved."""
