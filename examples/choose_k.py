"""Choose k by cross-validation and by BIC.

With a file name, it also draws the curve and the path (this needs the `plot` extra):

    python examples/choose_k.py choose_k.png
"""

import sys

from sklearn.datasets import load_diabetes

from skdash import DashSubsetRegressorCV, DashSubsetRegressorIC, plotting


def main(picture=None):
    X, y = load_diabetes(return_X_y=True, as_frame=True)

    validated = DashSubsetRegressorCV(alphas="auto").fit(X, y)
    print(validated.summary(), end="\n\n")

    bic = DashSubsetRegressorIC(criterion="bic").fit(X, y)
    print(f"BIC picks k = {bic.k_} from this path:")
    table = bic.path_.to_frame().assign(bic=bic.criterion_)
    print(table[["rss", "bic", "status", "features"]].round(1).to_string())

    if picture:
        from matplotlib import pyplot

        figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
        plotting.plot_cv(validated, ax=left)
        plotting.plot_path(bic.path_, ax=right)
        figure.savefig(picture)


if __name__ == "__main__":
    main(*sys.argv[1:2])
