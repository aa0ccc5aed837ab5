"""Run the command with ``python -m eeggpu``."""

from eeggpu.cli import main

if __name__ == "__main__":
    main()
