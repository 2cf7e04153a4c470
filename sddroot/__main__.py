"""``python -m sddroot``."""

from sddroot.cli import main

if __name__ == "__main__":
    main(prog_name="sddroot")
