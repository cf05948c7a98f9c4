"""`python -m roamsink_host` is `python -m roamsink`."""

from roamsink.cli import main

if __name__ == "__main__":
    main()
