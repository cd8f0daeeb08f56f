"""The Gymnasium environment for online caching."""
