"""`python -m bayesfrac` is the `bayesfrac` command."""

from bayesfrac.cli import main

if __name__ == "__main__":
    main(prog_name="bayesfrac")
