from bayes_penfa.solvers.subproblem import Dense


def penalized_curvature(information, rows, curvatures):
    return Dense(rows.add_to(information.dense(), curvatures))
