"""The DASH paper's experiments (arXiv:2606.20141), each as ``python -m benchmarks.paper.NAME``.

landscape       Figure 1: the value function of a 3-choose-2 problem, by δ.
attention       Figures 2, 5 and 6: the filter's gradient and attention, by step.
difficulty      Figure 3: the penalised solve time, by κ, k and the number of factors.
tables          Tables 2 to 4: two-stage, refined and the back end alone, by time budget.
gap_over_time   Figure 4: the relative gap to the back end alone, over time.
gradients       Figure 7: the cost of the closed-form and the box gradient.

Each takes ``--backend``, ``--budgets``, ``--seeds`` and ``--quick``, and its ``--help`` gives the
arguments that repeat the paper. The defaults are far shorter: all six on the native back end, and
`tables` and `difficulty` on SCIP, are sized to fit in about a quarter of an hour together.
"""
