"""`python -m tailwatch` is the command `tailwatch`."""

from stream.cli import main

if __name__ == "__main__":
    main()
