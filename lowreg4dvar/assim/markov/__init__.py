"""Small models whose unknowns are curves in time with Markov priors, at a cost linear in the time span.

``prior`` has the priors, ``recursion`` the tangent-linear model, and ``posterior`` the Gauss-Newton Hessian's
factorisation, which gives steps, variances and the marginal likelihood's determinant.
"""
