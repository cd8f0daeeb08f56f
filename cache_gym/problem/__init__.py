"""What is asked of a policy: the problem, its steps, capacities, action modes and bounds."""
