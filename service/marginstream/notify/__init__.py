"""Tells people, by chat, mail or webhook, what workers have published and what has gone wrong around them.

`wording` turns a message into a line of text, and `conditions` finds the problems that last for a while. Each receiver
has a `reader` of the topics, a `backlog` of lines, and a `sender` of digests, so that no receiver waits for another.
"""
