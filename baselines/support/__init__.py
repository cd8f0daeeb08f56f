"""What is no policy: adapters to and from agents, and what several policies share."""
