"""Runs services: delivers events to their handlers, and serves their gRPC and HTTP interfaces.

A service describes itself with the types in `service`, and `host` runs it on one of two runtimes:
`embedded` (all services in one process) or `kafka` (one service a process).
"""
