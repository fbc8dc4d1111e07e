"""
How do I keep the levels of a category together?
================================================

Pass ``categorical_features``. A category then counts once towards k, and comes with all its levels
or with none. The data are 944 voters of the 1996 American National Election Study, and the response
is where they place themselves from left (1) to right (7). AIC takes their party, education and age,
and leaves out the 24 levels of income.
"""

# %%
import pandas as pd
from matplotlib import pyplot as plt
from statsmodels.datasets import anes96

from skdash import DashSubsetRegressorIC, plotting

PARTIES = [
    "strong Democrat",
    "weak Democrat",
    "leans Democrat",
    "independent",
    "leans Republican",
    "weak Republican",
    "strong Republican",
]
survey = anes96.load_pandas().data
X = pd.DataFrame(
    {
        "party": pd.Categorical.from_codes(survey["PID"].astype(int), PARTIES),
        "education": survey["educ"].astype(int).astype("category"),  # 7 levels
        "income": survey["income"].astype(int).astype("category"),  # 24 levels
        "age": survey["age"],
        "TV news": survey["TVnews"],
        "town size": survey["logpopul"],
    }
)

model = DashSubsetRegressorIC("all", criterion="aic", categorical_features="from_dtype")
print(model.fit(X, survey["selfLR"]).summary())

# %%
# Each row on the left is the best subset of one size, with the lowest AIC on top. The criterion
# charges for every level, so a wide category has to earn more.

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
plotting.plot_subsets(model, ax=left)

effects = pd.Series(model.coef_, model.coef_names_)
right.barh(PARTIES, effects[[f"party={party}" for party in PARTIES]])
right.axvline(0, color="black", linewidth=0.8)
right.set(xlabel="coefficient (points to the right)", ylabel="level of party")
plt.show()
