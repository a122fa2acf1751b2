"""``python -m bayes_gcost`` is the ``bayes-gcost`` command."""

from bayes_gcost.cli import main

if __name__ == "__main__":
    main()
