"""
What is the best model that a budget can buy?
=============================================

Give each column a price with ``feature_costs``, and cap their sum with ``max_cost``. For the
diabetes patients, a nurse's measurements at $5 give three quarters of the held-out R² that $50
does.

The prices are made up: questions are free, a nurse's measurements are cheap, and each blood test
has its own price. s4 is worked out from s1 and s3, so ``conflicts`` keeps it apart from both.
"""

# %%
from matplotlib import pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.model_selection import cross_val_score

from skdash import DashSubsetRegressorIC

PRICES = {"bmi": 2, "bp": 3, "s1": 10, "s2": 10, "s3": 12, "s4": 18, "s5": 25, "s6": 8}
CONFLICTS = [["s4", "s1"], ["s4", "s3"]]
BUDGETS = [0, 2, 5, 20, 30, 45, 60]

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)

labels, scores = [], []
for budget in BUDGETS:
    model = DashSubsetRegressorIC(
        "all", criterion="aic", feature_costs=PRICES, max_cost=budget, conflicts=CONFLICTS
    )
    score = cross_val_score(model, X, y).mean()  # Each fold makes its own choice of columns.
    columns = ", ".join(model.fit(X, y).selected_groups_)
    print(f"budget {budget:2}: spends {model.cost_:2.0f}, held-out R^2 {score:.3f}, with {columns}")
    labels.append(columns)
    scores.append(score)

_, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
bars = ax.barh([f"${budget}" for budget in BUDGETS], scores)
ax.bar_label(bars, labels, padding=4, fontsize="small")
ax.set(xlabel="R² on held-out folds", ylabel="budget for a patient", xlim=(0, 0.7))
ax.invert_yaxis()
plt.show()
