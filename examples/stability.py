"""
Would other rows have given the same columns?
=============================================

Only some of them. "Optimal" means best for the rows at hand. Refitted to 100 random halves of the
diabetes patients, the best six of 64 columns nearly always include body mass (bmi) and the blood
test s5, and most often blood pressure (bp). The other three are each chosen about half of the time.

Each subset is tested on the half that it was not fitted to, so the p-values allow for the search.
"""

# %%
from matplotlib import pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import PolynomialFeatures

from skdash import DashStabilitySelector, DashSubsetRegressor, plotting

X, y = load_diabetes(return_X_y=True, as_frame=True)
terms = PolynomialFeatures(include_bias=False).set_output(transform="pandas")
X = terms.fit_transform(X).drop(columns="sex^2")

model = DashSubsetRegressor(k=6).fit(X, y)
print(f"On all the rows ({model.solution_.status}):", ", ".join(model.get_feature_names_out()))

selector = DashStabilitySelector(model, n_splits=50).fit(X, y)
print(selector.summary())
plotting.plot_stability(selector)
plt.show()
