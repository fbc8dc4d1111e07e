"""Diagnose breast cancer from a few of thirty measurements, and see what that loses."""

from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skdash import DashSubsetClassifierCV

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)

few = DashSubsetClassifierCV(range(1, 9), alphas=[1.0], rule="one_se")
for classifier in (LogisticRegression(), few):
    model = make_pipeline(StandardScaler().set_output(transform="pandas"), classifier)
    model.fit(X_train, y_train)
    loss, accuracy = log_loss(y_test, model.predict_proba(X_test)), model.score(X_test, y_test)
    columns = (classifier.coef_ != 0).sum()
    print(f"{columns} columns: test log loss {loss:.3f}, accuracy {accuracy:.1%}")
print()
print(few.summary())
