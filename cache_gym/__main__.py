"""`python -m cache_gym` runs the command line."""

from cache_gym.cli.app import main

if __name__ == "__main__":
    main()
