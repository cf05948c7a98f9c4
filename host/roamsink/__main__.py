"""`python -m roamsink` is the `roamsink` command."""

from .cli import main

if __name__ == "__main__":
    main()
