"""The read side: an API and a page that follow the topics, so that no question slows a worker."""
