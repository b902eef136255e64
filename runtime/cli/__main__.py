"""`python -m grideco.runtime.cli`, for where the `grideco` script is not on the path."""

from grideco.runtime.cli import main

if __name__ == "__main__":
    main()
