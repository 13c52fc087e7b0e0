"""The route for unknowns that do not renew in time, such as the initial state and constant offsets.

Diffusion forgets detail, so all readings together inform only some hundreds of modes of such unknowns. One
low-rank Hessian ``Rᵀ R`` of those modes preconditions Newton's method, and gives the posterior and the
marginal likelihood.

In this package a *factor* is that matrix R. Its *rows* are representers: each is the derivative, in the
control, of one combination of the readings in units of their noise. A factor is *formed* if its rows are
stored, and *implicit* if each product with them is a sweep of the model.
"""
