"""`python -m prismless`."""

from prismless.cli import main

if __name__ == "__main__":
    main()
