"""The agent that learns FTPL's discount online, and the training of its prior."""
