"""Fragments for the References of public docstrings: the sources that several of them cite.

They are items of a list, as citation labels would collide from one docstring to the next.
"""

DASH_PAPER = """
- Cheng (2026). DASH: A dimensionality reduction method for large-scale convex MIQP with
  applications in subset portfolio selection. arXiv:2606.20141.
"""

BEST_SUBSET_PAPERS = """
- Furnival and Wilson (1974). Regressions by leaps and bounds. Technometrics 16.
- Bertsimas, King and Mazumder (2016). Best subset selection via a modern optimization lens.
  Annals of Statistics 44.
"""

CROSS_VALIDATION_PAPERS = """
- Stone (1974). Cross-validatory choice and assessment of statistical predictions. JRSS B 36.
- Breiman, Friedman, Olshen and Stone (1984). Classification and Regression Trees. Wadsworth.
"""

CRITERION_PAPERS = """
- Akaike (1974). A new look at the statistical model identification. IEEE Transactions on
  Automatic Control 19.
- Schwarz (1978). Estimating the dimension of a model. Annals of Statistics 6.
- Hurvich and Tsai (1989). Regression and time series model selection in small samples.
  Biometrika 76.
- Chen and Chen (2008). Extended Bayesian information criteria for model selection with large
  model spaces. Biometrika 95.
"""

GLM_PAPER = """
- Nelder and Wedderburn (1972). Generalized linear models. JRSS A 135.
"""

COX_PAPERS = """
- Cox (1972). Regression models and life-tables. JRSS B 34.
- Efron (1977). The efficiency of Cox's likelihood function for censored data. JASA 72.
"""

MARKOWITZ_PAPER = """
- Markowitz (1952). Portfolio selection. Journal of Finance 7.
"""
