"""What is the best model that each budget can buy?

The data are scikit-learn's 442 diabetes patients. The prices are made up: questions are free, a
nurse's measurements are cheap, and each of the six blood tests has its own price. s4 is worked out
from s1 and s3, so it is not to be used with either.
"""

import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.model_selection import cross_val_score

from skdash import DashSubsetRegressorIC

PRICES = {"bmi": 2, "bp": 3, "s1": 10, "s2": 10, "s3": 12, "s4": 18, "s5": 25, "s6": 8}
CONFLICTS = [["s4", "s1"], ["s4", "s3"]]


def main():
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    rows = []
    for budget in (0, 5, 20, 30, 45, 60):
        model = DashSubsetRegressorIC(
            "all", criterion="aic", feature_costs=PRICES, max_cost=budget, conflicts=CONFLICTS
        ).fit(X, y)
        rows.append(
            {
                "budget": budget,
                "cost": model.cost_,
                "test R^2": cross_val_score(model, X, y).mean(),
                "status": model.solution_.status,
                "columns": " ".join(model.selected_groups_),
            }
        )
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
