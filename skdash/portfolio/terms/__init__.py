"""The constraints and costs of a portfolio, each as one `Term`.

To add one, give `Mandate` its argument, write its class, and list it in `catalogue.ALL_TERMS`.
"""
