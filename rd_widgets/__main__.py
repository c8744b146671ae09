"""``python -m rd_widgets`` is the ``rd-widgets`` command."""

from .cli.command import main

if __name__ == "__main__":
    raise SystemExit(main())
