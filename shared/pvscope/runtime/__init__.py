"""The two runtimes that move events between handlers, and the servers that stand in front of both."""
