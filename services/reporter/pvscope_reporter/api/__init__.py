"""The reporter's gRPC services, and the same calls as JSON over HTTP. The console's pages call them too."""
