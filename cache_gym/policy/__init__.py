"""The contract that a policy keeps: protocols, base classes, capabilities and the registry."""
